"""Files as people save them. Octave 7.3 wrote data/workspace_octave.txt, and hdf5storage pietools_v73.mat."""

import contextlib
import io
import json
import sys
import warnings
import zipfile
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from scipy import sparse

from pydelay import DelaySystem, load_system
from pydelay.files.systems import system_document
from pysos import ModelError, TooLargeError

DATA = Path(__file__).parents[2] / "data"
A0, A1, A2 = np.array([[[-3, 1], [0.5, -4]], [[0, 0.25], [-1, 0]], np.eye(2)])
B, C, D = np.array([[1.0], [2]]), np.array([[1.0, -2]]), np.array([[0.5]])
ONE = DelaySystem(A0, [A1], [0.5], B1=B, C0=C)
TWO = DelaySystem(A0, [A1, A2], [0.5, 1], B1=B, C0=C)
USUAL = {"A": A0, "Ad": A1, "B": B, "C": C, "tau": 0.5}


@contextlib.contextmanager
def version_73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        yield file
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def marked(node, kind="double"):
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    return node


def save(path, variables):
    arrays = {name: np.atleast_2d(value) for name, value in variables.items()}
    if path.suffix == ".json":
        path.write_text(json.dumps({name: np.array(value).tolist() for name, value in variables.items()}))
    elif path.suffix == ".npz":
        np.savez_compressed(path, **variables)
    elif path.suffix == ".mat":
        scipy.io.savemat(path, variables, do_compression=True)
    elif path.suffix == ".h5":
        with version_73(path) as file:
            for name, array in arrays.items():
                marked(file.create_dataset(name, data=array.T, compression="gzip"))
    else:
        path.write_text(
            "".join(
                f"# name: {name}\n# type: matrix\n# ndims: 2\n {len(array)} {array.shape[1]}\n"
                + "".join(f" {entry}\n" for entry in array.ravel("F"))
                for name, array in arrays.items()
            )
        )
    return path


def same(first, second):
    return system_document(first) == system_document(second)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("suffix", ["json", "mat", "h5", "npz", "txt"])
@pytest.mark.parametrize("case", [str, str.lower, str.upper])
def test_usual_names_in_every_format_and_case(tmp_path, suffix, case):
    for variables, meant in [
        (USUAL | {"D": D}, ONE.replace(D1=D)),
        ({"A0": A0, "A2": A2, "A1": A1, "B": B, "C": C, "h": [0.5, 1]}, TWO),
        ({"A": A0, "Ad1": A1, "Ad2": A2, "Bw": B, "C": C, "tau2": 1, "tau1": 0.5}, TWO),
        (USUAL | {"B1": 2 * B, "D": D, "Cd": 3 * C}, ONE.replace(B1=2 * B, B2=B, D2=D, C=[3 * C])),
        ({"A": A0, "B": B, "C": C}, DelaySystem(A0, B1=B, C0=C)),
        ({"A": A0, "B2": B, "B2i": B, "tau": 1}, DelaySystem(A0, delays=1, B2=B, B2_delayed=[B])),
        (
            {"A0": A0, "Ai": A1, "Adi": A2, "B1": B, "B1i": -B, "C1": C, "C1i": -C, "D12": D, "tau": 0.5},
            ONE.replace(A_distributed=[A2], B1_delayed=[-B], C=[-C], B2=None, D2=D),
        ),
        ({"A0": A0, "A": A1, "B1": B, "C": C, "tau": 0.5}, ONE.replace(C0=None, C=[C])),
        ({"A0": A0, "Ai": A1, "B1": B, "C": C, "tau": 0.5}, ONE.replace(C0=None, C=[C])),
    ]:
        path = save(tmp_path / f"s.{suffix}", {case(name): value for name, value in variables.items()})
        assert same(load_system(path), meant), list(variables)


@pytest.mark.parametrize("suffix", ["mat", "h5", "npz", "txt"])
def test_other_variables_are_skipped_and_listed(tmp_path, suffix):
    others = {"n": 2, "h": 0.01, "N": 100, "K": C, "dt": 0.1, "b": 3, "Acl": A0, "ans": 1}
    with pytest.warns(UserWarning, match="skipped") as caught:
        assert same(load_system(save(tmp_path / f"s.{suffix}", USUAL | others)), ONE)
    assert set(str(caught[0].message).split(": ")[-1].split(", ")) == set(others)


@pytest.mark.parametrize("suffix", ["mat", "npz"])
def test_text_is_no_misspelt_block(tmp_path, suffix):
    with pytest.warns(UserWarning, match="skipped.*ch"):
        assert same(load_system(save(tmp_path / f"s.{suffix}", USUAL | {"ch": "left"})), ONE)


@pytest.mark.parametrize(
    "more, read, names",
    [
        ({"B1": -B}, {"B1": -B, "B2": B}, "B2 and B2_delayed"),
        ({"B2": -B}, {"B2": -B}, "B1 and B1_delayed"),
        ({"C2": -C}, {"C2": -C}, "C0 and Cd"),
        ({"D": D, "D2": -D}, {"D1": D, "D2": -D}, "D1 and D1_delayed"),
    ],
)
def test_what_may_be_a_textbook_s_delayed_term_is_read_with_a_warning(tmp_path, more, read, names):
    rest = {"A": A0, "B": B, "C": C, "tau": [0.5, 1]} | more
    with pytest.warns(UserWarning, match=f"name them {names}"):
        assert same(load_system(save(tmp_path / "s.json", rest | {"A1": A1, "A2": A2})), TWO.replace(**read))
    with warnings.catch_warnings(action="error"):
        path = save(tmp_path / "s.json", rest | {"A_d1": A1, "Ad2": A2})
        assert same(load_system(path), TWO.replace(**read))


@pytest.mark.filterwarnings("ignore:.*skipped")
@pytest.mark.parametrize("delays, read", [({"tau": 0.5}, "tau"), ({"h1": 0.5}, "h1")])
def test_a_second_name_for_the_delay_is_refused(tmp_path, delays, read):
    path = save(tmp_path / "s.mat", {"A": A0, "Ad": A1, "B": B, "C": C, "h": 2} | delays)
    with pytest.raises(ModelError, match=f"'h': it could be the delay, and so could {read}"):
        load_system(path)
    assert same(load_system(path, skip=["h"]), ONE)
    assert load_system(path, skip=[read]).delays == (2,)


@pytest.mark.filterwarnings("ignore:.*skipped")
def test_a_struct_beside_loose_variables(tmp_path):
    plain = {"A": A2, "B": -B, "C": C}
    path = tmp_path / "s.mat"
    for loose in (plain, USUAL | plain):
        scipy.io.savemat(path, {"plant": USUAL} | loose)
        with pytest.raises(ModelError, match=r"both the struct plant.*--skip plant, or --skip A"):
            load_system(path)
        assert same(load_system(path, skip=list(loose)), ONE)
        assert np.array_equal(load_system(path, skip=["plant"]).A0, A2)
    scipy.io.savemat(path, {"K": plain, "log": {"x": np.zeros((3000, 1000))}} | USUAL, do_compression=True)
    assert same(load_system(path), ONE)
    scipy.io.savemat(path, {"plant": USUAL | {"B3": B}, "B3": 1})
    with pytest.raises(ModelError, match=r"--skip plant\.B3"):
        load_system(path, skip=["B3"])
    assert same(load_system(path, skip=["plant.B3"]), ONE)


def test_a_script_and_a_cell_of_all_states_get_their_cause(tmp_path):
    (path := tmp_path / "s.m").write_text("A = [1 2; 3 4];")
    with pytest.raises(ModelError, match=r"nor a \.mat.*-v7"):
        load_system(path)
    cell = np.empty(2, object)
    cell[:] = A0, A1
    with pytest.raises(ModelError, match=r"A is a cell array.*Ad"):
        load_system(save(tmp_path / "s.mat", {"A": cell, "B": B, "C": C}))


def test_a_large_bystander_is_not_unpacked(tmp_path):
    with pytest.warns(UserWarning, match="skipped.*run"):
        assert same(load_system(save(tmp_path / "s.mat", USUAL | {"run": np.zeros((3000, 1000))})), ONE)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "name, value, cause",
    [
        ("B3", B, "unknown key 'B3'"),
        ("AO", A0, "unknown key 'AO'"),
        ("B1_dealyed", B, "did you mean 'B1_delayed'"),
        ("Adelay", A2, "did you mean 'Ad'"),
        ("Bdist", B, "did you mean 'B1'"),
        ("tua", 1, "did you mean 'tau'"),
        ("E", A2, "descriptor"),
        ("H", A1, "neutral"),
        ("Bd", B, "disturbance .* or a delayed input"),
        ("B1di", B, "distributed"),
        ("d1", 0.3, "a block or another variable"),
        ("A1", A1, "gives A twice"),
    ],
)
def test_what_may_be_a_block_is_skipped_only_on_request(tmp_path, name, value, cause):
    path = save(tmp_path / "s.mat", USUAL | {name: value})
    with pytest.raises(ModelError, match=cause + ".*--skip"):
        load_system(path)
    assert same(load_system(path, skip=[name]), ONE)


@pytest.mark.parametrize(
    "variables, cause",
    [
        ({"A": A0, "B": B, "C": C, "tau": 1}, "which term is delayed"),
        ({"A0": A0, "A": A1, "B": B, "C": C, "tau": 1}, "name it C0 or Cd"),
        ({"A0": A0, "B1": B, "B2": B, "C0": C, "D": D}, "name it D1 or D2"),
        ({"A0": A0, "A1": A1, "A3": A2, "tau": [1, 2]}, "no gap"),
        ({"A0": A0, "A1": A1, "C0": C, "C1": C, "tau": 1}, "C0 twice.*name it Cd1"),
        (USUAL | {"Ad": np.eye(3)}, r"A\[0\] must .*Ad as A"),
        ({"A": A0, "Ad": A1, "h1": 1, "h2": 2}, "one matrix for each of the 2 delays"),
        ({"A": A0, "Ad": A1}, "give the delays too"),
    ],
)
def test_what_has_two_meanings_is_refused(tmp_path, variables, cause):
    with pytest.raises(ModelError, match=cause):
        load_system(save(tmp_path / "s.json", variables))


@pytest.mark.parametrize("encoding, newline", [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")])
def test_a_workspace_from_octave(tmp_path, encoding, newline):
    (path := tmp_path / "s.mat").write_text(
        (DATA / "workspace_octave.txt").read_text(), encoding, None, newline
    )
    with pytest.warns(UserWarning, match=r"f, h, label, n, options, runs, z, flag$"):
        assert same(load_system(path), TWO)


def test_a_wrong_length_of_text_hides_no_variable(tmp_path):
    path = save(tmp_path / "s.txt", USUAL)
    path.write_text(
        "# name: name\n# type: string\n# elements: 1\n# length: 12\nplant\n\n\n" + path.read_text()
    )
    assert same(load_system(path), ONE)


def test_a_struct_of_version_73(monkeypatch):
    with pytest.warns(UserWarning, match=r"label, n$"):
        assert same(load_system(DATA / "pietools_v73.mat"), TWO)
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ImportError, match=r"\[hdf5\].*-v7"):
        load_system(DATA / "pietools_v73.mat")


def test_sparse_matrices_and_stacks_of_version_73(tmp_path):
    with version_73(path := tmp_path / "s.mat") as file:
        group, matrix = marked(file.create_group("A0")), sparse.csc_array(A1)
        group.attrs["MATLAB_sparse"] = np.uint64(2)
        group.update(data=matrix.data, ir=matrix.indices.astype("u8"), jc=matrix.indptr.astype("u8"))
        marked(file.create_dataset("Ad", data=np.dstack([A0, A1, A2]).T))
        marked(file.create_dataset("tau", data=[[1.0], [2], [3]]))
    assert same(load_system(path), DelaySystem(A1, [A0, A1, A2], [1, 2, 3]))
    with h5py.File(path, "r+") as file:
        file["A0/ir"][0] = 10**6
    with pytest.raises(ModelError, match=r"A0: .*not a readable"):
        load_system(path)


def test_a_short_cell_array_of_pietools_and_two_structs(tmp_path):
    cell = np.empty(1, object)
    cell[0] = A1
    plant = {"A0": A0, "Ai": cell, "tau": [1, 2]}
    scipy.io.savemat(path := tmp_path / "s.mat", {"DDE": plant, "other": plant})
    with pytest.raises(ModelError, match="DDE, other each hold a system"):
        load_system(path)
    assert same(load_system(path, skip=["other"]), DelaySystem(A0, [A1, None], [1, 2]))


def test_npz_counts_delays_along_the_first_axis_and_unpickles_nothing(tmp_path):
    variables = USUAL | {"Ad": [A1, A2], "tau": [0.5, 1]}
    with pytest.warns(UserWarning, match="along the first"):
        assert same(load_system(save(tmp_path / "s.npz", variables)), TWO)
    with pytest.raises(ModelError, match="Ad: it holds pickled"):
        load_system(save(tmp_path / "s.npz", variables | {"Ad": np.array([A1, None], object)}))


def test_json_with_comments_and_trailing_commas(tmp_path):
    (path := tmp_path / "s.json").write_text(
        '// a "plant\n{"name": "a // b /* c,]", /* [[[[[[[[[[[[[[\n */ "A0": [[-1,],], # rate\n'
        '"A": [2, // last\n], "delays": 1,}'
    )
    assert same(load_system(path), DelaySystem(-1, [2], [1]))
    for text, cause in [('{"A0": [,]}', ""), ('{"A0": 1} /* open', ""), ('/*\n*/{"A0": 1/**/2}', "line 2")]:
        path.write_text(text)
        with pytest.raises(ModelError, match="not valid JSON.*" + cause):
            load_system(path)


def test_the_samples_of_scipy_give_no_raw_exception():
    if not (samples := sorted((Path(scipy.io.__file__).parent / "matlab/tests/data").glob("*.mat"))):
        pytest.skip("scipy is installed without its samples")
    for path in samples:
        try:
            with warnings.catch_warnings(action="ignore"):
                assert isinstance(load_system(path), DelaySystem)
        except ModelError as error:
            assert "hdf5" not in path.name or "there are testdouble" in str(error)


@pytest.mark.parametrize("kind", ["link", "storage", "cycle", "plain"])
def test_hdf5_that_is_not_followed(tmp_path, kind):
    other = save(tmp_path / "other.h5", {"A0": A0})
    with version_73(path := tmp_path / "s.mat") as file:
        if kind == "link":
            file["A0"] = h5py.ExternalLink(other, "A0")
        elif kind == "storage":
            marked(file.create_dataset("A0", (1, 1), float, external=[(str(other), 0, 8)]))
        elif kind == "cycle":
            cell = marked(file.create_dataset("A0", (1, 1), h5py.ref_dtype), "cell")
            cell[0, 0] = cell.ref
        else:
            file["A0"] = A0
    with pytest.raises(ModelError, match={"cycle": "deeper", "plain": "by rows"}.get(kind, "not followed")):
        load_system(path)


def test_small_files_that_unpack_too_far(tmp_path):
    with version_73(tmp_path / "shape.mat") as file:
        marked(file.create_dataset("A0", (10**6, 10**6), float, chunks=(10, 10)))
    with version_73(tmp_path / "chunk.mat") as file:
        array = marked(file.create_dataset("A0", (2, 2), float, compression="gzip"))
        array.id.write_direct_chunk((0, 0), zlib.compress(bytes(10**6)))
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(content := io.BytesIO(), header)
    with zipfile.ZipFile(tmp_path / "shape.npz", "w") as archive:
        archive.writestr("A0.npy", content.getvalue())
    save(tmp_path / "bomb.npz", {"A0": np.zeros((1500, 1500))})
    save(tmp_path / "bomb.mat", {"A0": np.zeros((1500, 1500))})
    (tmp_path / "range.txt").write_text("# name: tau\n# type: range\n1 1e12 1\n")
    (tmp_path / "sparse.txt").write_text(
        "# name: A0\n# type: sparse matrix\n# nnz: 0\n# rows: 99999\n# columns: 99999\n"
    )
    for path in tmp_path.iterdir():
        with pytest.raises(TooLargeError, match="limit of 16 MiB"):
            load_system(path)


def test_loading_in_threads_leaves_the_warning_filters_alone(tmp_path, monkeypatch):
    path, before, seen = save(tmp_path / "s.mat", USUAL), list(warnings.filters), []

    def watched(file):
        seen.append(list(warnings.filters))
        return scipy.io.loadmat(file)

    monkeypatch.setattr("pydelay.files.matlab.loadmat", watched)
    with ThreadPoolExecutor(4) as pool:
        assert all(same(system, ONE) for system in pool.map(load_system, [path] * 8))
    assert seen and all(filters == before for filters in [*seen, warnings.filters])


def test_version_4_is_read_unless_its_numbers_are_those_of_a_vax(tmp_path):
    scipy.io.savemat(path := tmp_path / "s.mat", USUAL | {"Ad": sparse.csc_array(A1)}, format="4")
    assert same(load_system(path), ONE)
    path.write_bytes((2000).to_bytes(4, "little") + path.read_bytes()[4:])
    with pytest.raises(ModelError, match="IEEE"):
        load_system(path)
