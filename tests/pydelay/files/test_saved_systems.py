"""Saving and loading systems, as JSON and as MATLAB files."""

import json
import os
import warnings

import numpy as np
import pytest
import sympy
from scipy import sparse
from scipy.io import savemat

from pydelay import DelaySystem, examples, load_system, s, save_system
from pydelay.files.systems import system_document
from pysos import ModelError

B3 = examples.b3()


CLEAN = {key: value for key, value in system_document(B3).items() if key not in ("format", "version")}


def assert_same(first, second):
    assert system_document(first) == system_document(second)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_json_as_editors_save_it(tmp_path, encoding):
    text = json.dumps(CLEAN | {"B1": [1, 1], "name": "caf\xe9 [[[[[[[[[[[[[[["}, indent=1, ensure_ascii=False)
    (tmp_path / "s.json").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert_same(load_system(tmp_path / "s.json"), B3)


def test_saving_and_loading(tmp_path):
    system = B3.replace(
        A_distributed=[sympy.Matrix([[s**2 / 3, 1], [0, s]]), None], B2_delayed=[None, [1, 2]]
    )
    save_system(system, tmp_path / "s.json")
    assert_same(load_system(tmp_path / "s.json"), system)
    assert json.loads((tmp_path / "s.json").read_text())["version"] == 1


@pytest.mark.parametrize(
    "text, message",
    [
        ('{"A0": 1, "delay": [1]}', "unknown key 'delay': did you mean 'delays'"),
        ('{"A0": [[1, 2], [3]]}', "A0 is ragged"),
        ('{"A0": 1, "A0": 2}', "appears twice"),
        ('{"A0": NaN}', "A0 has an entry that is NaN"),
        ('{"A0": true}', "A0 must hold"),
        ('{"A0": 1, "E": [1]}', "'E': neutral terms go in A_neutral"),
        ('{"A0": 1, "neutral": [1]}', "did you mean 'A_neutral'"),
        ('{"D1": 1, "internal": {"size": 1, "now": [[1]]}}', "internal now must be a matrix with 2 rows"),
        ('{"D1": 1, "internal": [1]}', "internal must be a dictionary"),
        ('{"A0": 1, "delays": [1], "A_distributed": ["__import__(0)"]}', "must hold finite real numbers"),
        ('{"A0": 1, "version": 3}', "version 3 is.*upgrade"),
        ('{"A0": 1, "version": "1"}', "version must be a whole number"),
        ('{"A0": 1, "version": NaN}', "version must be a whole number"),
        ('{"A0": 1,', "not valid JSON.*line 1"),
        ("[1]", "JSON object"),
        ("", "empty"),
        ("[" * 100_000, "deeper than the limit of 12"),
        (" " * (2**24 + 1), "limit of 16 MiB"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_files_name_the_cause(tmp_path, text, message):
    (tmp_path / "s.json").write_text(text)
    with pytest.raises(ModelError, match=r"s\.json: .*" + message):
        load_system(tmp_path / "s.json")


def cells(matrices, shape):
    result = np.empty(len(matrices), dtype=object)
    for k, matrix in enumerate(matrices):
        result[k] = matrix
    return result.reshape(shape)


SINGLES = {key: np.array(CLEAN[key]) for key in ("A0", "B1", "B2", "C0", "D2")}


@pytest.mark.parametrize(
    "variables",
    [
        SINGLES | {"A": cells(B3.A, (1, 2)), "delays": [[1, 2]]},
        SINGLES
        | {"A": cells(list(map(sparse.csc_array, B3.A)), (2, 1)), "delays": np.array([[1], [2]], np.uint8)},
        SINGLES
        | {"Ai": np.dstack(B3.A), "tau": [1.0, 2.0], "A0": B3.A0.astype(np.int16), "D1": np.zeros((0, 0))},
        {"plant": SINGLES | {"A": cells(B3.A, (1, 2)), "delays": [1, 2], "B1": sparse.csc_array(B3.B1)}},
    ],
)
@pytest.mark.parametrize("compressed", [False, True])
def test_matlab_files(tmp_path, variables, compressed):
    savemat(tmp_path / "s.mat", variables, do_compression=compressed)
    assert_same(load_system(tmp_path / "s.mat"), B3)


def test_bad_matlab_files(tmp_path):
    path, nested = tmp_path / "s.mat", np.eye(1)
    for _ in range(20):
        nested = cells([nested], (1, 1))
    for variables, message in [
        ({"A0": np.zeros((3000, 3000))}, "limit of 16 MiB"),
        ({"A0": sparse.csc_array((60000, 60000))}, "limit of 16 MiB"),
        ({"A0": nested}, "deeper than"),
        ({"A0": 1, "B3": 1}, "unknown key 'B3'"),
        ({"A0": 1j}, "A0 must hold"),
    ]:
        savemat(path, variables, do_compression=True)
        with pytest.raises(ModelError, match=message):
            load_system(path)
    savemat(path, SINGLES)
    for data, message in [
        (path.read_bytes()[:-20], "cut short"),
        (b"MATLAB 7.3 MAT-file" + bytes(500), "7.3.*-v7"),
        (b"text", "not a readable"),
    ]:
        path.write_bytes(data)
        with pytest.raises(ModelError, match=message):
            load_system(path)


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    def fail(descriptor):
        raise OSError("disk full")

    save_system(B3, tmp_path / "s.json")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match="disk full"):
        save_system(examples.a1(), tmp_path / "s.json")
    assert [path.name for path in tmp_path.iterdir()] == ["s.json"]
    assert_same(load_system(tmp_path / "s.json"), B3)


PAIR = np.array([[[-1.0, 2], [0, -3]], [[0.5, 0], [4, 0.25]]])


WIDE = np.arange(12.0).reshape(2, 3, 2)


def read_mat(path, blocks, axis, **options):
    """Save lists along an axis. Return the system meant, the system read, and the warnings."""
    fixed = {"A0": -np.eye(2), "delays": [1.0, 2.0]}
    savemat(path, fixed | {key: np.moveaxis(value, 0, axis) for key, value in blocks.items()})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return DelaySystem(**fixed, **blocks), load_system(path, **options), [str(w.message) for w in caught]


@pytest.mark.parametrize("key", ["A", "C", "B1_delayed", "A_distributed", "A_neutral", "C2_delayed"])
def test_an_ambiguous_array_is_read_along_the_last_axis_with_a_warning(tmp_path, key):
    meant, read, (warning,) = read_mat(tmp_path / "s.mat", {key: PAIR}, 2)
    assert_same(read, meant)
    assert f"axis of {key} could" in warning and "delay_axis" in warning
    for name, axis in (("first", 0), ("last", 2)):
        meant, read, caught = read_mat(tmp_path / "s.mat", {key: PAIR}, axis, delay_axis=name)
        assert_same(read, meant)
        assert not caught


@pytest.mark.parametrize(
    "blocks, axis",
    [
        ({"A": np.ones((2, 2, 2))}, 0),
        ({"C": WIDE}, 0),
        ({"C": WIDE[:, :1]}, 0),
        ({"B1_delayed": WIDE.transpose(0, 2, 1)}, 2),
        ({"A": PAIR, "C": WIDE}, 2),
    ],
)
def test_shapes_settle_the_axis(tmp_path, blocks, axis):
    meant, read, caught = read_mat(tmp_path / "s.mat", blocks, axis)
    assert_same(read, meant)
    assert not caught


def test_an_ambiguous_array_keeps_the_last_axis_beside_one_that_needs_the_first(tmp_path):
    _, read, (warning,) = read_mat(tmp_path / "s.mat", {"A": PAIR, "C": WIDE}, 0)
    assert (
        np.array_equal(read.A, np.moveaxis(PAIR, 2, 0))
        and np.array_equal(read.C, WIDE)
        and "axis of A" in warning
    )


def test_a_wrong_axis_is_refused(tmp_path):
    for name, message in (("middle", "delay_axis must be"), ("first", "C has 3 entries")):
        with pytest.raises(ModelError, match=message):
            read_mat(tmp_path / "s.mat", {"C": WIDE}, 2, delay_axis=name)


@pytest.mark.filterwarnings("error")
def test_a_without_a0_warns(tmp_path):
    path = tmp_path / "s.json"
    path.write_text('{"A": -1, "delays": 1}')
    savemat(tmp_path / "s.mat", {"A": -1, "tau": 1})
    for name in (path, tmp_path / "s.mat"):
        with pytest.warns(UserWarning, match="A0 is not given"):
            system = load_system(name)
    save_system(system, path)
    assert_same(load_system(path), system)
    for zero in ("[]", "null"):
        path.write_text(f'{{"A0": {zero}, "A": [[[1, 2], [3, 4]]], "delays": 1}}')
        assert not load_system(path).A0.any()
