"""PIETOOLS' formats, against frequency responses that are computed directly from their equations."""

import numpy as np
import pytest
from scipy.io import savemat

from pydelay import load_system, save_system, stability
from pydelay.systems.conversion import to_lft
from pysos import ModelError

POINTS = 0.3 + 1j * np.array([0, 0.7, 5])
SIZES = {"x": 3, "w": 2, "u": 1, "y": 2, "m": 1, "v": 2}
NOW = {"A0": "xx", "B1": "xw", "B2": "xu", "C1": "yx", "D11": "yw", "D12": "yu"}
NOW |= {"C2": "mx", "D21": "mw", "D22": "mu"}
DELAYS = [1.5, 0.4]


def loaded(path, name, fields):
    stored = {}
    for key, value in fields.items():
        stored[key] = value
        if isinstance(value, list) and key != "tau":
            stored[key] = np.empty(len(value), object)
            for i, entry in enumerate(value):
                stored[key][i] = entry
    savemat(path / "s.mat", {name: stored})
    return load_system(path / "s.mat")


def random(rng, shape, r=0):
    return 0.3 * rng.normal(size=[(SIZES | {"r": r})[signal] for signal in shape])


def table(fields):
    """Return the matrix from (x, w, u) to (dx/dt, y, m)."""
    return np.block([[fields[key] for key in list(NOW)[at : at + 3]] for at in (0, 3, 6)])


def response(matrix, s, n=SIZES["x"]):
    """Eliminate x from the matrix that takes (x, inputs) to (s x, outputs)."""
    return matrix[n:, n:] + matrix[n:, :n] @ np.linalg.solve(s * np.eye(n) - matrix[:n, :n], matrix[:n, n:])


def assert_response(system, matrix_at):
    loop = to_lft(system._layout)
    for s in POINTS:
        matrix, n = loop.measure.laplace(np.array([s]))[0], loop.states
        inner = n + loop.algebraic
        left = np.diag([s] * n + [1] * loop.algebraic) - matrix[:inner, :inner]
        found = matrix[inner:, inner:] + matrix[inner:, :inner] @ np.linalg.solve(
            left, matrix[:inner, inner:]
        )
        assert found == pytest.approx(response(matrix_at(s), s), rel=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_a_ddf_with_every_term(tmp_path, seed):
    rng = np.random.default_rng(seed)
    f = {key: random(rng, shape) for key, shape in (NOW | {"Bv": "xv", "D1v": "yv", "D2v": "mv"}).items()}
    lists = {"Cr": "rx", "Br1": "rw", "Br2": "ru", "Drv": "rv", "Cv": "vr", "Cvd": "vr"}
    f |= {key: [random(rng, shape, r) for r in (1, 4)] for key, shape in lists.items()}

    def matrix_at(s):
        gains = [
            point * np.exp(-s * tau) + kernel * (1 - np.exp(-s * tau)) / s
            for point, kernel, tau in zip(f["Cv"], f["Cvd"], DELAYS)
        ]
        forced = sum(g @ np.hstack(parts) for g, *parts in zip(gains, f["Cr"], f["Br1"], f["Br2"]))
        v = np.linalg.solve(np.eye(2) - sum(map(np.matmul, gains, f["Drv"])), forced)
        return table(f) + np.vstack([f["Bv"], f["D1v"], f["D2v"]]) @ v

    assert_response(system := loaded(tmp_path, "DDF", f | {"tau": DELAYS}), matrix_at)
    save_system(system, tmp_path / "again.json")
    assert_response(load_system(tmp_path / "again.json"), matrix_at)


@pytest.mark.parametrize("outputs", [0, 1])
def test_an_nds_with_every_term(tmp_path, outputs):
    rng = np.random.default_rng(4)
    f = {key: random(rng, shape) for key, shape in NOW.items()}
    late = {key: "Ai" if key == "A0" else key + "i" for key in NOW}
    f |= {late[key]: [random(rng, shape) for _ in DELAYS] for key, shape in NOW.items()}
    f |= {key: [random(rng, "xx") for _ in DELAYS] for key in ("Ei", "Adi")}
    f |= {
        key: [outputs * random(rng, shape) for _ in DELAYS] for key, shape in (("C1ei", "yx"), ("C2ei", "mx"))
    }

    def matrix_at(s):
        matrix = table(f).astype(complex)
        for i, tau in enumerate(DELAYS):
            matrix += table({key: f[late[key]][i] for key in NOW}) * np.exp(-s * tau)
            matrix[:, :3] += s * np.exp(-s * tau) * np.vstack([f[key][i] for key in ("Ei", "C1ei", "C2ei")])
            matrix[:3, :3] += f["Adi"][i] * (1 - np.exp(-s * tau)) / s
        return matrix

    system = loaded(tmp_path, "NDS", f | {"tau": DELAYS, "Edi": [np.zeros((3, 3))]})
    assert_response(system, matrix_at)
    assert (system.internal is None) == (not outputs)


def test_a_ddf_keeps_its_channel(tmp_path):
    # dx/dt = -x - 3 x(t - tau) is stable for tau < arccos(-1/3) / sqrt(8) = 0.6755.
    fields = {"A0": -1, "Bv": -3, "Cr": 1, "Cv": 1}
    assert stability(loaded(tmp_path, "DDF", fields | {"tau": 2})).verdict == "unstable"
    assert stability(loaded(tmp_path, "DDF", fields | {"tau": 0.6})).verdict == "stable"


def test_cell_arrays_may_have_gaps_and_end_early(tmp_path):
    system = loaded(tmp_path, "NDS", {"A0": -1, "Ai": [np.zeros((0, 0)), -2], "Ei": [0.2], "tau": [1, 2]})
    assert np.ravel(system.A).tolist() == [0, -2] and np.ravel(system.A_neutral).tolist() == [0.2, 0]
    fields = {"Br1": [1], "Drv": [0.5, 0.25], "Cv": [1, 1], "D1v": 1, "tau": [1, 2]}
    z = np.exp(-POINTS)
    assert loaded(tmp_path, "DDF", fields)(POINTS) == pytest.approx(z / (1 - 0.5 * z - 0.25 * z**2))


@pytest.mark.parametrize(
    "fields, cause",
    [
        ({"Bv": 1, "Cr": [1]}, "needs both Cv"),
        ({"Bv": 1, "Cr": [1], "Cv": [1], "Ai": [1]}, "all its delayed terms in its channel"),
        ({"Bv": 1, "Cr": [np.ones((2, 1))], "Cv": [np.ones((1, 3))]}, r"Cv\[0\] must be a matrix"),
        ({"Ei": [0.5], "Edi": [1]}, "distributed"),
    ],
)
def test_what_cannot_be_read_is_refused(tmp_path, fields, cause):
    with pytest.raises(ModelError, match=cause):
        loaded(tmp_path, "model", {"A0": -1, "tau": 1} | fields)
