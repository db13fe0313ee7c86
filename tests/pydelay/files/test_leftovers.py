"""What a workspace may hold beside its system, in each format that can hold it."""

import json
import re
import shlex

import h5py
import numpy as np
import pytest
from scipy.io import savemat
from scipy.io.matlab import MatlabObject

from pydelay import DelaySystem, load_system, save_system
from pydelay.files.systems import system_document
from pysos import ModelError

pytestmark = pytest.mark.filterwarnings("ignore:.*skipped")
PLANT = {"A": 0.0, "Ad": -1.0, "B": 1.0, "C": 1.0, "tau": 2.0}
MEANT = DelaySystem(0, [-1], [2], B1=1, C0=1)
PLAIN = {"A": -2.0, "B": 1.0, "C": 1.0, "D": 0.0}
WITH_H = {"A": 0.0, "Ad": -1.0, "B": 1.0, "C": 1.0, "D": 0.0, "h": 0.01}
SS = MatlabObject(np.array([[(1.0,)]], dtype=[("a", object)]), "ss")


# In the variables that these functions save, a list is a cell array and a tuple is a struct array.
def for_scipy(value):
    if isinstance(value, dict):
        return {name: for_scipy(field) for name, field in value.items()}
    if isinstance(value, tuple):
        return np.array([tuple(entry.values()) for entry in value], [(name, object) for name in value[0]])
    if not isinstance(value, list):
        return value
    cell = np.empty(len(value), object)
    cell[:] = [for_scipy(entry) for entry in value]
    return cell


def octave_text(name, value):
    head = f"# name: {name}\n# type: "
    if isinstance(value, dict):
        fields = "".join(octave_text(*field) for field in value.items())
        return f"{head}scalar struct\n# ndims: 2\n 1 1\n# length: {len(value)}\n{fields}"
    if isinstance(value, tuple):
        fields = "".join(octave_text(key, [entry[key] for entry in value]) for key in value[0])
        return f"{head}struct\n# ndims: 2\n 1 {len(value)}\n# length: {len(value[0])}\n{fields}"
    if isinstance(value, list):
        entries = "".join(octave_text("<cell-element>", entry) for entry in value)
        return f"{head}cell\n# rows: 1\n# columns: {len(value)}\n{entries}"
    if value is SS:
        return f"{head}class\n# classname: ss\n# length: 0\n"
    return head + ("complex scalar\n(0,1)\n" if isinstance(value, complex) else f"scalar\n{value}\n")


def hdf5_node(group, name, value):
    def references(entries):
        store = group.file.require_group("#refs#")
        return np.array([[hdf5_node(store, str(len(store)), entry).ref] for entry in entries], h5py.ref_dtype)

    if isinstance(value, dict | tuple):
        node, kind = group.create_group(name), "struct"
        for key in value if isinstance(value, dict) else value[0]:
            if isinstance(value, dict):
                hdf5_node(node, key, value[key])
            else:
                node[key] = references(entry[key] for entry in value)
    elif isinstance(value, list):
        node, kind = group.create_dataset(name, (len(value), 1), h5py.ref_dtype), "cell"
        node[...] = references(value)
    else:
        node = group.create_dataset(name, data=[[1 if value is SS else value]])
        kind = "ss" if value is SS else "double"
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    return node


@pytest.fixture(params=["mat", "compressed", "octave", "hdf5"])
def save(request, tmp_path):
    def saved(variables):
        path = tmp_path / "workspace.mat"
        if request.param == "octave":
            path.write_text("".join(octave_text(*variable) for variable in variables.items()))
        elif request.param == "hdf5":
            with h5py.File(path, "w") as file:
                for name, value in variables.items():
                    hdf5_node(file, name, value)
        else:
            savemat(path, for_scipy(variables), do_compression=request.param == "compressed")
        return path

    return saved


def same(first, second):
    return system_document(first) == system_document(second)


@pytest.mark.parametrize(
    "holder, path",
    [
        (PLANT, "model"),
        ({name.lower(): value for name, value in PLANT.items()}, "model"),
        ({"n": 1.0, "inner": {"plant": PLANT}}, "model.inner.plant"),
        ([1.0, PLANT], "model{2}"),
        (PLANT | {"pole": 1j}, "model"),
    ],
)
def test_a_plant_in_a_struct_is_found_and_the_advice_chooses(save, holder, path):
    assert same(load_system(save({"model": holder, "n": 3.0})), MEANT)
    file = save({"model": holder} | PLAIN)
    with pytest.raises(ModelError, match=f"both the struct {re.escape(path)} and") as refusal:
        load_system(file)
    struct, loose = (shlex.split(way)[1::2] for way in str(refusal.value).split(": ")[-1].split(", or "))
    assert same(load_system(file, skip=loose), MEANT)
    assert load_system(file, skip=struct).A0 == -2


def test_one_entry_of_a_struct_array_is_chosen(save):
    file = save({"plants": (PLANT | {"tau": 1.0}, PLANT)})
    with pytest.raises(ModelError, match=r"plants\(1\), plants\(2\) each hold.*--skip 'plants\(1\)'"):
        load_system(file)
    assert same(load_system(file, skip=["plants(1)"]), MEANT)


def test_only_a_struct_that_is_named_as_a_controller_is_passed_over(save):
    loose = {"A_0": 0.0, "A_1": -1.0, "B": 1.0, "C": 1.0, "tau": 2.0}
    assert same(load_system(save(loose | {"K": PLAIN | {"Ts": 0.1}})), MEANT)
    for variables in (loose | {"G": PLAIN}, loose | {"K": PLANT}, PLAIN | {"K": PLAIN}):
        with pytest.raises(ModelError, match="both the struct"):
            load_system(save(variables))


def test_an_object_that_is_a_system_is_refused(save):
    file = save(PLANT | {"G": SS})
    with pytest.raises(ModelError, match=r"G: .*class 'ss'.*--skip G"):
        load_system(file)
    assert same(load_system(file, skip=["G"]), MEANT)


def test_a_field_that_cannot_be_read_is_skipped_on_request(save):
    file = save({"plant": PLANT | {"B3": 1j}})
    with pytest.raises(ModelError, match=r"--skip plant\.B3"):
        load_system(file)
    assert same(load_system(file, skip=["plant.B3"]), MEANT)


@pytest.mark.parametrize(
    "variables, name",
    [
        *((WITH_H | {name: 2.0}, name) for name in ("d", "L", "T", "Td", "theta")),
        *((PLAIN | {name: 0.1}, name) for name in ("Ts", "dt", "SampleTime", "T", "h", "Td", "dead_time")),
        *((PLANT | {name: 2.0}, name) for name in ("InputDelay", "OutputDelay", "ioDelay", "Ts", "E", "E1")),
        *((PLANT | {name: 7.0}, name) for name in ("tau_u", "Bv", "Ei", "Edi", "h")),
        ({"A0": -1.0, "tau": 2.0, "F": -3.0}, "F"),
        ({"plant": PLANT | {"dt": 0.1}}, "plant.dt"),
        *(({"plant": PLANT | {name: -1.0}}, f"plant.{name}") for name in ("Aint", "e", "M")),
        ({"plant": PLANT | {"more": {"Cd": 2.0}}}, "plant.more.Cd"),
        ({"a": 1.0, "b": 1.0, "c": 1.0, "K": PLAIN}, "K"),
        ({"plant": PLAIN, "tau": 2.0}, "tau"),
        ({"plant": PLANT, "Ts": 0.1}, "Ts"),
        ({"plant": PLANT, "A_neutral": 2.0}, "A_neutral"),
        ({"plant": PLANT, "Cd": 2.0}, "Cd"),
        (PLANT | {"options": {"InputDelay": 7.0}}, "options.InputDelay"),
    ],
)
def test_what_could_change_the_dynamics_is_named(tmp_path, variables, name):
    savemat(file := tmp_path / "s.mat", variables)
    with pytest.raises(ModelError, match=f"--skip {name}\\b"):
        load_system(file)
    assert load_system(file, skip=[name]).states == 1


def test_the_leftovers_of_ordinary_work_are_harmless(save):
    rest = {"dt": 0.01, "h": 0.01, "T": 20.0, "x0": 1.0, "K": 3.0, "L": 2.0, "a": 1.0, "b": 2.0, "c": 3.0}
    rest |= {"flag": 1.0, "n_delays": 1.0, "delay_margin": 1.5, "Ts": 0.0, "InputDelay": 0.0, "E": 0.0}
    rest |= {"p": {"a": 1.0, "b": 2.0}, "runs": ({"tau": 1.0}, {"tau": 3.0}), "notes": [1.0, [1j]]}
    assert same(load_system(save(PLANT | rest)), MEANT)
    assert same(load_system(save({"plant": PLANT, "tau": 2.0, "B": 1.0} | rest)), MEANT)


def test_a_plant_is_seen_in_a_struct_that_is_too_large_to_read(tmp_path):
    plant = {"log": np.zeros((3000, 800))} | PLANT
    savemat(file := tmp_path / "s.mat", {"plant": plant} | PLAIN, do_compression=True)
    with pytest.raises(ModelError, match="both the struct plant"):
        load_system(file)
    assert same(load_system(file, skip=list(PLAIN)), MEANT)


def test_a_pickle_could_be_the_plant(tmp_path):
    np.savez(file := tmp_path / "s.npz", plant=PLANT, **PLAIN)
    with pytest.raises(ModelError, match=r"plant: .*pickled.*--skip plant"):
        load_system(file)


def test_flat_lists_from_savemat_are_columns_where_only_that_fits(tmp_path):
    blocks = {"A0": -np.eye(2), "B1": [1, 2], "C0": np.ones((3, 2)), "D1": [1, 2, 3], "C2": [4, 5]}
    blocks |= {"B2_delayed": [3, 4], "delays": 1}
    savemat(file := tmp_path / "s.mat", blocks)
    assert same(load_system(file), DelaySystem(**blocks))


@pytest.mark.filterwarnings("error")
def test_the_axis_of_a_stack_in_json(tmp_path):
    pair = np.arange(8.0).reshape(2, 2, 2)
    meant, file = DelaySystem(-np.eye(2), pair, [1, 2]), tmp_path / "s.json"
    # Octave 7.3 writes this for Ad = cat(3, [0 1; 2 3], [4 5; 6 7]).
    file.write_text(text := '{"A0":[[-1,0],[0,-1]],"Ad":[[[0,4],[1,5]],[[2,6],[3,7]]],"tau":[1,2]}')
    with pytest.raises(ModelError, match=r"jsonencode.*--delay-axis"):
        load_system(file)
    assert same(load_system(file, delay_axis="last"), meant)
    file.write_text(json.dumps(json.loads(text) | {"Ad": pair.tolist()}))
    with pytest.warns(UserWarning, match="along the first"):
        assert same(load_system(file), meant)
    save_system(meant, file)
    assert same(load_system(file), meant) and same(load_system(file, delay_axis="last"), meant)


@pytest.mark.parametrize(
    ("variables", "name"),
    [
        (PLAIN | {"Ap": 1.0, "Bp": 1.0}, "Ap"),
        ({"K": PLAIN, "A_tank": 1.0, "C_tank": 1.0}, "A_tank"),
        (PLAIN | {"Ar": -3.0, "r": 2.0}, "Ar"),
        (WITH_H | {"sigma": 2.0}, "sigma"),
        (WITH_H | {"params": {"tau": 2.0}}, "params.tau"),
        (PLANT | {"lags": 3.0}, "lags"),
    ],
)
def test_a_plant_or_a_delay_under_another_name_is_refused(tmp_path, variables, name):
    savemat(path := tmp_path / "plant.mat", variables)
    with pytest.raises(ModelError, match=f"--skip {name} "):
        load_system(path)
    assert load_system(path, skip=[name]).states == 1


@pytest.mark.parametrize("others", [{"lags": 2.0}, {"Ac": -1.0, "Bc": 1.0}, {"Ak": -1.0, "k": 3.0}])
def test_a_controller_or_the_lags_of_dde23_are_left_out(tmp_path, others):
    savemat(path := tmp_path / "plant.mat", PLANT | others)
    assert system_document(load_system(path)) == system_document(MEANT)


def test_octave_text_that_ends_at_an_unsaved_object_is_refused(tmp_path):
    text = "".join(octave_text(*item) for item in PLAIN.items())
    (path := tmp_path / "plant.txt").write_text(text + "# name: Map\n# type: object\n")
    with pytest.raises(ModelError, match="cut short at Map"):
        load_system(path)


@pytest.mark.parametrize("indent", [2, 4])
def test_indented_json_is_refused_if_jsonencode_may_have_written_it(tmp_path, indent):
    path, stack = tmp_path / "plant.json", np.arange(8).reshape(2, 2, 2)
    blocks = {"A0": [[-1, 0], [0, -1]], "A": stack.tolist()}
    path.write_text(json.dumps(blocks | {"tau": [1, 2]}, indent=indent))
    with pytest.raises(ModelError, match="--delay-axis"):
        load_system(path)
    assert np.array_equal(load_system(path, delay_axis="last").A[1], stack[:, :, 1])
    for delays in ({"delays": [1, 2]}, {"tau": [1.0, 2.0]}):
        path.write_text(json.dumps(blocks | delays, indent=indent))
        with pytest.warns(UserWarning, match="read along the first"):
            assert np.array_equal(load_system(path).A[1], stack[1])


def test_a_null_from_jsonencode_is_reported(tmp_path):
    (path := tmp_path / "plant.json").write_text('{"A0":null,"A":-1,"tau":1}')
    with pytest.warns(UserWarning, match="null is read as zero in A0"):
        assert not load_system(path).A0.any()
