"""Leibniz's rule and the cone's bounds, against quadrature along concrete trajectories."""

import numpy as np
import pytest
import sympy
from numpy.polynomial import legendre, polynomial

from pydelay import Space, derivative, inner, integral, s, stack, symbolic_matrix, theta, vector
from pydelay.algebra.kernels import arithmetic
from pydelay.lmi.lowering import LoweredForm, Norm
from pydelay.lmi.region import Region
from pydelay.testing import assert_forms_equal
from pysos import ModelError, PolyMatrix

h, dh, g, dg, tau, dtau = sympy.symbols("h dh g dg tau dtau")
NODES, WEIGHTS = (legendre.leggauss(12)[0] - 1) / 2, legendre.leggauss(12)[1] / 2
NEUTRAL, SPREAD = np.array([[0.25, 0.5], [0, -0.5]]), np.array([[0.5, 0], [1, -0.25]])


class Moment:
    """The state at time t of a polynomial signal. Time may be complex, which differentiates exactly."""

    def __init__(self, signal, t, values, boundary):
        self.signal, self.t, self.values, self.w = signal, t, values, np.zeros(2)
        delay = values[tau]
        self.x = self.past(0)
        if boundary == "neutral":
            self.x = self.x - NEUTRAL @ self.past(-delay)
        if boundary == "distributed":
            self.x = self.x - SPREAD @ self.past(delay * NODES) @ (delay * WEIGHTS * (1 + delay * NODES))

    def past(self, place, order=0):
        return polynomial.polyval(self.t + place, polynomial.polyder(self.signal, order))

    def read(self, slot):
        """Return the values of a slot, those of its kernels' variable, and quadrature weights."""
        if slot.kind == "x":
            return (self.x if slot.owner.name == "z" else self.w)[:, None], np.zeros(1), np.ones(1)
        near, far = (complex(end.subs(self.values)) for end in slot.lags)
        if not slot.is_function:
            return self.past(-near, slot.order)[:, None], np.zeros(1), np.ones(1)
        places = (far - near) * NODES - near
        measure = (NODES, WEIGHTS) if slot.unit else (places, (far - near) * WEIGHTS)
        return self.past(places, slot.order), *measure

    def value(self, form):
        total = 0
        for key, kernel in form._blocks.items():
            (left, a, wa), (right, b, wb) = self.read(key.out), self.read(key.source)
            measure = np.diag(wa) if key.local else np.outer(wa, wb)
            entries = sympy.lambdify(
                [s, theta, *self.values], list(arithmetic.to_sympy(kernel)), [{"exp": np.exp}]
            )
            for (i, j), entry in zip(
                np.ndindex(*kernel.shape), entries(a[:, None], b, *self.values.values())
            ):
                total += left[i] @ (entry * measure) @ right[j]
        return total

    def moments(self, slot, count):
        values, nodes, weights = self.read(slot)
        if not slot.is_function:
            return values.ravel()
        members = legendre.legvander(2 * nodes + 1, count - 1) * np.sqrt(2 * np.arange(count) + 1)
        return ((values * weights) @ members).T.ravel()


def element(delay, boundary):
    taps = {
        "neutral": {"delayed_taps": [[NEUTRAL]]},
        "distributed": {"distributed_taps": [[SPREAD * (1 + s)]]},
    }
    return Space(2, [delay], **taps.get(boundary, {})).element("z")


def random_kernel(rng, size, factor, fast):
    first, second = (sympy.Matrix(rng.integers(-3, 4, (size, size))) for _ in range(2))
    return PolyMatrix(first + factor * second) if fast else first + factor * second


def paired(K, *parts):
    return inner(stack(*parts), K(2 * len(parts), h) @ stack(*parts))


#: Each takes the state and a maker of random kernels.
FUNCTIONALS = {
    "windows": lambda z, K: (
        integral(z.history(0, -h, -g), K(2, s * h)) + integral(z.history(0, None, -h), K(2, s))
    ),
    "unit": lambda z, K: integral(z.history(0, -h, -g).unit(), K(2, s * g)),
    "slope": lambda z, K: (
        integral(z.history(0).diff(), K(2, s**2)) + integral(z.history(0, -h).diff(), K(2, h))
    ),
    "stacked": lambda z, K: integral(stack(z.history(0, -h), z.history(0, -h).diff(), z.x), K(6, s)),
    "points": lambda z, K: paired(K, z.x, z.at(-h), z.delayed(0)),
    "moments": lambda z, K: inner(z.x, K(4, h)[:2, :] @ z.history(0, -h, -g).moments(2)),
    "means": lambda z, K: paired(
        K, z.history(0, -h).unit().integrate(), (K(2, s) @ z.history(0)).integrate()
    ),
    "weighted": lambda z, K: (
        inner(z, z) + inner(z.at(-g), (K(2, s * h) @ z.history(0, -h).diff()).integrate())
    ),
}


@pytest.mark.parametrize("fast", [False, True])
@pytest.mark.parametrize("seed, name", list(enumerate(FUNCTIONALS)))
def test_the_derivative_is_that_along_a_trajectory(seed, name, fast):
    rng, boundary = np.random.default_rng(seed), ("plain", "neutral", "distributed")[(seed + fast) % 3]
    varies = (seed // 2 + fast) % 2
    z, w, signal = element(tau if varies else 2, boundary), vector("w", 2), rng.normal(size=(6, 2))
    V = FUNCTIONALS[name](z, lambda size, factor: random_kernel(rng, size, factor, fast))
    rate = derivative(V, z, NEUTRAL.T @ z.x + SPREAD @ z.at(-h) + w, {h: dh, g: dg, tau: dtau})
    speeds = {dh: 0.7, dg: -0.4, dtau: 0.3 * varies}

    def at(t):
        places = {h: 1.1 + speeds[dh] * t, g: 0.3 + speeds[dg] * t, tau: 2 + speeds[dtau] * t}
        return Moment(signal, t, places | speeds, boundary)

    now, later = at(0.0), at(1e-30j)
    now.w = later.x.imag * 1e30 - NEUTRAL.T @ now.x - SPREAD @ now.past(-1.1)
    assert now.value(rate).real == pytest.approx(later.value(V).imag * 1e30, rel=1e-9)


def test_a_kernel_that_is_no_polynomial():
    z, signal = element(2, "plain"), np.random.default_rng(0).normal(size=(4, 2))
    V = integral(z.history(0, -h), sympy.exp(h * s))
    now, later = (Moment(signal, t, {h: 1 + t / 2, dh: 0.5, tau: 2}, "plain") for t in (0.0, 1e-30j))
    assert now.value(derivative(V, z, -z.x, {h: dh})).real == pytest.approx(later.value(V).imag * 1e30)


def test_windows_and_moments_are_what_they_say():
    f = Space(1, [3]).point([0], [[s**3]]).history(0, -2, -1)
    assert list(f.moments(2).value()[0]) == [sympy.integrate(s**3 * p, (s, -2, -1)) for p in (1, 2 * s + 3)]
    assert integral(f.diff().unit(), s) == sympy.integrate(9 * (s - 1) ** 4 * s, (s, -1, 0))


def indefinite(z, K):
    """A form with semidefinite multipliers, and anything else."""
    a, b = z.history(0, -h, -g), z.history(0, None, -h)
    return {
        "slope": lambda: (
            integral(z.history(0).diff(), 3 + s) + paired(K, z.x, z.at(-h), z.at(-g), z.delayed(0))
        ),
        "both": lambda: (
            integral(a.diff(), h) + integral(b, 1 - s) + paired(K, a.moments(1), b.unit().integrate())
        ),
        "values": lambda: integral(z.history(0), 1 + s**2) + paired(K, z.at(-h), (s * a).integrate()),
        "stacked": lambda: integral(stack(a, a.diff()), np.eye(4) + np.eye(4, k=1) + np.eye(4, k=3) / 2),
        "second": lambda: integral(b.diff().diff()) + paired(K, z.at(-g), b.diff().at(-h), b.integrate()),
    }


@pytest.mark.parametrize("boundary", ["plain", "neutral", "distributed"])
@pytest.mark.parametrize("seed, name", list(enumerate(["slope", "both", "values", "stacked", "second"])))
def test_the_cone_bounds_a_form_from_below_and_is_exact_on_low_degrees(seed, name, boundary):
    rng, z, w = np.random.default_rng(seed), element(tau if seed % 2 else 2, boundary), vector("w", 2)
    form = indefinite(z, lambda size, factor: random_kernel(rng, size, factor, True))[name]() + inner(w, z.x)
    zero = w - h * z.at(-g) - SPREAD @ z.x
    region = Region([g >= 0, h >= g, h <= 1.5, tau >= 1.5, tau <= 3])
    arguments = [slot for v in form._variables for slot in v.space._slots(v)]
    where = zero._blocks if boundary != "distributed" else {}
    bound = LoweredForm(form._reduced, Norm(arguments), region, 3, where)
    for terms in (2, 8, 8):
        values = dict(zip((g, h), np.sort(rng.uniform(0, 1.5, 2)))) | {tau: 2 + seed % 2 * rng.uniform()}
        now = Moment(rng.normal(size=(terms, 2)), 1.0, values, boundary)
        now.w = values[h] * now.past(-values[g]) + SPREAD @ now.x
        stacked = np.concatenate([now.moments(slot, count) for slot, count in bound.counts.items()]).real
        T, M = (
            part.subs({p: values[p] for p in part.variables}).to_array() for part in (bound.T, bound.bound())
        )
        coordinates = np.linalg.lstsq(T, stacked, rcond=None)[0]
        assert T @ coordinates == pytest.approx(stacked, abs=1e-9)
        gap = now.value(form).real - coordinates @ M @ coordinates
        assert abs(gap) < 1e-8 if terms == 2 else gap > 0


def test_the_textbook_derivative_by_hand():
    z = Space(1, [2]).element("z")
    f, x, late, motion = z.history(0), z.x, z.at(-h), -z.at(-h)
    V = inner(x, x) + integral(z.history(0, -h)) + integral(f.diff(), 2 + s)
    by_hand = 2 * inner(x, motion) + inner(x, x) + 2 * inner(motion, motion) - integral(f.diff())
    assert_forms_equal(derivative(V, z, motion, {h: dh}), by_hand - (1 - dh) * inner(late, late))
    with pytest.raises(AssertionError, match="differ"):
        assert_forms_equal(derivative(V, z, motion, {h: dh}), by_hand - inner(late, late))


def test_equal_forms_on_windows():
    z = Space(1, [2]).element("z")
    f, a, b = z.history(0), z.history(0, -h), z.history(0, -2, -h)
    drop = z.x - z.at(-h)
    equal = [
        (integral(f.diff(), s), integral(a.diff(), s) + integral(b.diff(), s)),
        (integral(a, s), h**2 * integral(a.unit(), s)),
        (inner(a.diff().integrate(), drop), inner(drop, drop)),
        (2 * inner(a, a.diff()), inner(z.x, z.x) - inner(z.at(-h), z.at(-h))),
        (
            inner(a, a.diff().diff()) + integral(a.diff()),
            inner(z.x, a.diff().at(0)) - inner(z.at(-h), a.diff().at(-h)),
        ),
    ]
    for left, right in equal:
        assert_forms_equal(left, right)
    for left, right in [
        (integral(a), integral(f)),
        (integral(a), integral(a.unit())),
        (integral(a.diff()), integral(b.diff())),
    ]:
        with pytest.raises(AssertionError, match="differ"):
            assert_forms_equal(left, right)


def test_a_coefficient_that_varies_in_time_needs_a_rate():
    t, T = sympy.symbols("t time")
    z, f = Space(1, [1]).element("z"), sympy.Function("f")
    square = inner(z.x, z.x)
    for factor, time in ((f(t), t), (sympy.exp(2 * t), t), (f(T), T)):
        with pytest.raises(ModelError, match=f"V depends on {time}"):
            derivative(factor * square, z, -z.x)
        found = derivative(factor * square, z, -z.x, {time: 1})
        assert_forms_equal(found, (factor.diff(time) - 2 * factor) * square)
    P = symbolic_matrix("P", 1, 1, T, block=True)
    for V in (inner(z.x, P @ z.x), integral(z.history(0), f(t + s))):
        with pytest.raises(ModelError, match="give its rate"):
            derivative(V, z, -z.x)


def test_an_argument_without_a_rate_is_constant_with_a_warning(recwarn):
    rho, z = sympy.Symbol("rho"), Space(1, [1]).element("z")
    for block in (False, True):
        V = inner(z.x, symbolic_matrix("P", 1, 1, rho, block=block) @ z.x)
        with pytest.warns(UserWarning, match="rates={rho: 0}"):
            assert_forms_equal(derivative(V, z, -z.x), -2 * V)
        assert_forms_equal(derivative(V, z, -z.x, {rho: 0}), -2 * V)
    assert not recwarn


def test_a_rate_must_have_the_symbol_itself_for_its_key():
    z, twin = Space(1, [tau]).element("z"), sympy.Symbol("tau", positive=True)
    for V in (tau * inner(z.x, z.x), integral(z.history(0))):
        with pytest.raises(ModelError, match="takes for another"):
            derivative(V, z, -z.x, {twin: dtau})


def test_the_derivative_of_a_vector_gives_the_dynamics_of_the_moments():
    z, v = Space(1, [2]).element("z"), vector("v", 3)
    rate = derivative(stack(z.x, z.history(0).moments(2)), z, -z.delayed(0))
    by_hand = stack(-z.delayed(0), z.x - z.delayed(0), z.x + z.delayed(0) - z.history(0).integrate())
    assert_forms_equal(inner(v, rate), inner(v, by_hand))
