import numpy as np
import pytest
import sympy

from pydelay import DelaySystem, Range, Space, derivative, examples, hinf_norm, inner, stack
from pydelay.systems.system import lft_of
from pydelay.testing import assert_forms_equal
from pydelay.theorems.dissipation import Dissipation
from pydelay.theorems.functional import Shape
from pydelay.theorems.motion import Motion
from pysos import PolyMatrix


def test_the_rate_of_a_vector_on_moving_windows_follows_leibniz():
    h, dh = sympy.symbols("h dh")
    z = Space(1, [3]).element("z")
    eta = stack(z.x, z.history(0, -h, -1).moments(2), z.at(-h), z.history(0, -3, -h).moments(1))
    rate, change = (derivative(item, z, -z.at(-h), {h: dh}) for item in (eta, inner(eta, eta)))
    assert_forms_equal(change, 2 * inner(eta, rate))


def test_the_rate_of_a_mean_is_the_difference_of_its_ends():
    z = Space(2, [3]).element("z")
    gap = derivative(z.history(0).integrate(), z, -z.x) - z.x + z.delayed(0)
    assert_forms_equal(inner(gap, gap), 0 * inner(z.x, z.x))


def test_the_form_is_the_textbook_one_for_a_scalar_delay():
    # V = p x^2 + the integral of S phi^2, along dx/dt = -2 x + x(t - 1) + w with y = x.
    motion = Motion(lft_of(DelaySystem(-2, [1], [1], B1=1, C0=1)), (1,))
    given = {"P": np.diag([3.0, 0.0]), "S[0]": np.array([[5.0]]), "R[0]": np.zeros((1, 1))}
    theorem = Dissipation(motion, Shape(1), lambda name, _: PolyMatrix(given[name]), 7.0)
    x, late, w = motion.z.x, motion.z.delayed(0), motion.w
    expected = 6 * inner(x, -2 * x + late + w) + 6 * inner(x, x) - 5 * inner(late, late) - 7 * inner(w, w)
    assert_forms_equal(theorem.form, expected)


def test_a_fixed_delay_is_a_range_of_one_point():
    plant = examples.a1()
    point = hinf_norm(plant, ranges=[Range(plant.delays[0], plant.delays[0], rate=1)])
    assert point.gamma == pytest.approx(hinf_norm(plant).gamma, rel=1e-3)
