import numpy as np
import pytest
import sympy
from scipy import sparse

from pydelay import DelaySystem, examples, s, state_space
from pydelay.files.systems import system_document
from pysos import ModelError

B3 = examples.b3()
CLEAN = {key: value for key, value in system_document(B3).items() if key not in ("format", "version")}


def assert_same(first, second):
    assert system_document(first) == system_document(second)


@pytest.mark.parametrize(
    "blocks",
    [
        {"A0": 2, "A": 3, "delays": 1, "B1": 4, "C0": 5},
        {"A0": [2], "A": [3], "delays": (1,), "B1": [4], "C0": [[5]], "D1": 0},
        {
            "A0": sympy.Matrix([2]),
            "A": sympy.Matrix([3]),
            "delays": sympy.Matrix([1]),
            "B1": sympy.Integer(4),
            "C0": np.int8(5),
        },
        {
            "A0": np.array(2),
            "A": np.full((1, 1, 1), 3),
            "delays": np.ones((1, 1)),
            "B1": sparse.csr_array([[4]]),
            "C0": [sympy.sqrt(25)],
        },
    ],
)
def test_every_spelling_of_a_matrix(blocks):
    assert_same(DelaySystem(**blocks), DelaySystem([[2.0]], [[[3.0]]], [1.0], B1=[[4.0]], C0=[[5.0]]))


@pytest.mark.parametrize(
    "change, message",
    [
        ({"A0": [[1, 2, 3], [4, 5, 6]]}, "A0 must be a matrix with 2 rows and 2 columns"),
        ({"A0": [[1, 2], [3]]}, "A0 is ragged"),
        ({"A": [np.eye(2), np.eye(3)]}, r"A\[1\] must be"),
        ({"A": [np.eye(2)]}, "A has 1 entries, but delays has 2"),
        ({"delays": [1]}, "A has 2 entries, but delays has 1"),
        ({"delays": [1, -2]}, "delays must not be negative"),
        ({"delays": [1, np.inf]}, "delays has an entry that is NaN or infinite"),
        ({"B1": [1, np.nan]}, "B1 has an entry that is NaN"),
        ({"B2": [1, 2, 3]}, "B2 must be"),
        ({"B2": [1, 1j]}, "B2 must hold finite real numbers"),
        ({"C0": "eye(2)"}, "C0 must hold"),
        ({"C0": sympy.Matrix([[s, 1]])}, "C0 must hold"),
        ({"D2": [1, 2]}, "D2 must be"),
        ({"A_distributed": [sympy.eye(2) * sympy.exp(s), None]}, r"A_distributed\[0\] must be a polynomial"),
    ],
)
def test_bad_blocks_are_named(change, message):
    with pytest.raises(ModelError, match=message):
        DelaySystem(**(CLEAN | change))


def test_a_system_keeps_its_own_unchangeable_copy():
    A0 = np.eye(2)
    system = DelaySystem(A0)
    A0[0, 0] = 5
    assert system.A0[0, 0] == 1
    with pytest.raises(AttributeError, match="replace"):
        system.A0 = A0


def test_only_what_is_delayed_keeps_a_history():
    assert state_space(examples.shower()).sizes == (1, 1, 1, 1)
    assert state_space(DelaySystem(np.eye(2), [np.ones((2, 2)), np.ones((2, 2)), None], [1, 1, 2])).sizes == (
        1,
    )
