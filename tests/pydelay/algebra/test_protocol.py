"""The kinds of kernel: the rule for mixing them, their results against sympy, and a kind that is added."""

import itertools
import pickle

import numpy as np
import pytest
import sympy

from pydelay import PQRS, Space, derivative, inner, s, symbolic_matrix, theta
from pydelay.algebra.kernels import arithmetic, parameters, protocol
from pydelay.algebra.kernels.fitted import Factor, Fitted, reciprocal
from pydelay.algebra.kernels.protocol import Kind, common_kind, kind_of
from pydelay.testing import assert_forms_equal, assert_operators_equal
from pysos import ModelError, PolyMatrix

LINEAR = sympy.ImmutableMatrix([[3 + s, 1], [0, 2 - s]])
#: One kernel of each kind that has entries, from the weakest kind to the strongest, with its closed form.
SAMPLES = {
    "constant": (np.array([[1.0, 2.0], [3.0, 4.0]]), sympy.Matrix([[1, 2], [3, 4]])),
    "exact": (LINEAR, LINEAR),
    "polynomial": (PolyMatrix(LINEAR**2), LINEAR**2),
    "piecewise": (Fitted((reciprocal(Factor(s, PolyMatrix(LINEAR)), 1.0, "S"),)), LINEAR.inv()),
}
BLOCK = arithmetic.as_kernel("B", symbolic_matrix("B", 2, 2, block=True))


def assert_close(kernel, expected):
    for point in -0.9, -0.3:
        found, true = (np.array(m.subs(s, point), float) for m in (arithmetic.to_sympy(kernel), expected))
        np.testing.assert_allclose(found, true, rtol=1e-11, atol=1e-12)


def test_the_later_kind_wins_in_either_order():
    for weaker, stronger in itertools.combinations([*(k for k, _ in SAMPLES.values()), BLOCK], 2):
        assert common_kind([weaker, stronger]) is common_kind([stronger, weaker]) is kind_of(stronger)


def test_what_the_winner_cannot_represent_is_computed_in_sympy():
    (inverse, closed_form), weight = SAMPLES["piecewise"], sympy.exp(s) * LINEAR
    assert common_kind([inverse, weight]) is kind_of(LINEAR)
    assert_close(arithmetic.times(inverse, weight), closed_form * weight)


@pytest.mark.parametrize(("first", "second"), list(itertools.product(SAMPLES, repeat=2)))
def test_sums_and_products_of_any_two_kinds(first, second):
    (a, A), (b, B) = SAMPLES[first], SAMPLES[second]
    assert_close(arithmetic.times(a, b), A * B)
    assert_close(arithmetic.total([a, b]), A + B)


@pytest.mark.parametrize("name", SAMPLES)
def test_the_calculus_of_each_kind(name):
    (kernel, true), half = SAMPLES[name], sympy.S.Half
    nodes, weights = np.polynomial.legendre.leggauss(12)
    integral = sum((w / 2 * true.subs(s, (x - 1) / 2) for x, w in zip(nodes, weights)), sympy.zeros(2))
    assert parameters.symbols(kernel) == true.free_symbols
    assert_close(arithmetic.integral(kernel, s, sympy.S.One), integral)
    assert_close(arithmetic.derivative(kernel, s, sympy.S.One), true.diff(s))
    assert_close(arithmetic.at(kernel, s, -1), true.subs(s, -1))
    assert_close(arithmetic.scaled(half, arithmetic.transposed(kernel)), true.T / 2)
    assert_close(parameters.moved(kernel, s, -half, half), true.subs(s, (s - 1) / 2))


def test_the_derivative_of_a_history_includes_that_of_a_piecewise_multiplier():
    inverse = PQRS(1.0, [0], [PolyMatrix([[2 + s]])], [[0]], [1]).inverse()
    reciprocal_of_S = (inverse @ inverse.domain.point([0], [[1]])).history(0)
    slope, _ = reciprocal_of_S.diff().at(-0.5).value()
    assert float(slope[0]) == pytest.approx(-1 / 1.5**2, rel=1e-10)


def test_a_point_refuses_theta_in_a_polynomial_kernel():
    with pytest.raises(ModelError, match="without theta"):
        Space(1, [1]).point([0], [PolyMatrix([[theta]])])


def test_an_unpickled_variable_can_be_differentiated():
    z = pickle.loads(pickle.dumps(Space(2, [1]).element("z")))
    assert_forms_equal(derivative(inner(z.x, z.x), z, -z.x), -2 * inner(z.x, z.x))
    with pytest.raises(ModelError, match="must be a variable"):
        derivative(inner(z.x, z.x), 2 * z, -z.x)


class Rows:
    """A kernel that the library does not know: a list of rows."""

    def __init__(self, rows):
        self.rows, self.shape = rows, (len(rows), len(rows[0]))

    @property
    def T(self):
        return Rows(list(zip(*self.rows)))


class RowsKind(Kind):
    type = Rows

    def to_sympy(self, kernel):
        return sympy.ImmutableMatrix(kernel.rows)

    def converted(self, other):
        return Rows(arithmetic.to_sympy(other).tolist())


@pytest.fixture
def rows_kind(monkeypatch):
    monkeypatch.setattr(protocol, "_KINDS", list(protocol._KINDS))
    monkeypatch.setattr(protocol, "_FOUND", {})
    protocol.register(RowsKind())


def test_a_new_kind_needs_two_conversions_and_one_registration(rows_kind):
    entries = [[[2]], [[s]], [[2 + s]], [[s * theta]]]
    new, known = (
        PQRS(P, [Q], [S], [[R]], [1]) for P, Q, S, R in (map(Rows, entries), map(sympy.Matrix, entries))
    )
    assert any(isinstance(kernel, Rows) for kernel in new._blocks.values())
    assert_operators_equal(new @ new.adjoint() - new, known @ known.adjoint() - known)
    with pytest.raises(AssertionError, match="differ"):
        assert_operators_equal(new, 2 * known)
    z = new.domain.element("z")
    assert_forms_equal(*(derivative(inner(z, P @ z), z, -z.delayed(0)) for P in (new, known)))
    assert sympy.latex(new) == sympy.latex(known)
    assert new.is_positive() and not (-new).is_positive()


def test_an_unregistered_class_is_refused():
    with pytest.raises(TypeError, match="Rows is not a registered kind"):
        kind_of(Rows([[1]]))
