"""Claims on sets of parameters: what the check proves, what it must not, and what it says of slips."""

import numpy as np
import pytest
import sympy

import pysos
from pydelay import (
    PQRS,
    Space,
    derivative,
    gain_variable,
    generator,
    inner,
    integral,
    pqrs_variable,
    s,
    stack,
    vector,
)
from pysos import ModelError

h, g = sympy.symbols("h g")
z, v, w = Space(1, [2]).element("z"), vector("v", 1), vector("w", 1)
phi, late = z.history(0), z.at(-h)
DISC, TRIANGLE = [h**2 + g**2 <= 1], [g >= 0, h >= g, h <= 1]


def square(expression):
    return inner(expression, expression)


@pytest.mark.parametrize(
    "touching, conditions",
    [
        ((h - 0.123456) ** 2, [{h: (0, 1)}]),
        (h, [{h: (0, 1)}]),
        ((h - 0.31) ** 2 + (g - 0.77) ** 2, [{h: (0, 1), g: (0, 1)}]),
        (1 - 0.6 * h - 0.8 * g, DISC),
        (h - g + (h - 0.37) ** 2, TRIANGLE),
    ],
)
def test_the_check_finds_a_tiny_negative_part(touching, conditions):
    assert ((touching + 1e-2) * square(v) >= 0).on(*conditions).check()
    found = ((touching - 1e-9) * square(v) >= 0).on(*conditions).check()
    assert not found and abs(touching.subs(found.weakest)) < 1e-3


@pytest.mark.parametrize(
    "form, conditions",
    [
        ((h - 1e-9) * square(late), {h: (0, 2)}),
        ((2 - 1e-9 - h) * square(late), {h: (0, 2)}),
        (h * square(late) + 1e-5 * inner(late, z.x), {h: (0, 2)}),
        (h**2 * square(late) + 1e-5 * inner(late, z.x), {h: (0, 2)}),
        (integral(z.history(0, -h), s + h - 1e-9), {h: (0, 2)}),
        ((g**8 - 1) * square(z.at(-1)), {g: (0, 100)}),
        ((g**9 - g) * square(z.at(-1)), {g: (0, 100)}),
        (g**8 * square(z.at(-1) + z.delayed(0)) - square(z.at(-1)), {g: (0, 100)}),
    ],
)
def test_a_form_that_is_negative_near_a_face_is_not_proved(form, conditions):
    assert not (square(z.x) + form >= 0).on(conditions).check()


def test_rows_may_vanish_on_a_face():
    form = square(z.x) + h**2 * square(late) + h * inner(late, z.x) + integral(z.history(0, -h), s + h)
    assert (form >= 0.1).on({h: (0, 2)}).check()


def test_a_program_keeps_the_whole_row_of_a_diagonal_entry_that_vanishes():
    prog = pysos.Program()
    c = prog.scalar("c")
    prog.add((square(z.x) + c * inner(z.x, late) + h * square(late) >= 0).on({h: (0, 2)}))
    prog.add(c >= 0.5)
    assert prog.solve().status != "optimal"


@pytest.mark.parametrize("degree", range(4))
def test_jensen_wirtinger_and_bessel_legendre(degree):
    slope = z.history(0, -h).diff()
    moments = slope.moments(degree + 1)
    bound = inner(moments, np.diag(2.0 * np.arange(degree + 1) + 1) @ moments)
    for factor, true in ((0.999, True), (1.001, False)):
        claim = square(z.x) + h * integral(slope) >= factor * bound
        assert bool(claim.on({h: (0, 2)}).using(degree=degree).check()) is true


def test_wirtinger_by_hand_and_the_constant_of_poincare():
    drop, bend = z.x - z.delayed(0), z.x + z.delayed(0) - phi.integrate()
    for factor, true in ((0.999, True), (1.001, False)):
        claim = square(z.x) + 2 * integral(phi.diff()) >= 0.999 * square(drop) + 3 * factor * square(bend)
        assert bool(claim.using(degree=1).check()) is true
    prog = pysos.Program()
    c, mean = prog.scalar("c"), phi.integrate()
    prog.add((integral(phi.diff()) >= c * square(mean)).where(z.x))
    prog.maximize(c)
    assert prog.solve().objective == pytest.approx(3 / 8, rel=1e-6)


def test_a_margin_counts_in_full_on_vectors_that_where_removes():
    form = h * square(v) + 0 * square(w)
    for margin, true in ((0.79, True), (0.81, False)):
        assert bool((form >= margin).where(2 * w - v).on({h: (1, 2)}).check()) is true


@pytest.mark.parametrize("low", [0, 1])
def test_an_operator_with_a_delay_that_is_a_parameter(low):
    def exceeds(S):
        return bool((PQRS([[2]], None, [S], None, Space(1, [h], weight=1)) >= 1).on({h: (low, 2)}).check())

    assert exceeds(1.01) and not exceeds(0.99) and not exceeds(0) and not exceeds(5 * (h - low))


@pytest.mark.parametrize("conditions", [(), ({h: (1, 2)},)])
def test_an_operator_is_compared_in_the_weight_of_its_space(conditions):
    P = PQRS([[2]], None, [1], None, Space(1, [3], weight=5))
    assert (P >= 1.99).on(*conditions).check() and not (P >= 2.01).on(*conditions).check()
    assert P.is_positive() and not (-P).is_positive()


@pytest.mark.parametrize("cone, conditions", [("moment", ()), ("gram", ()), ("moment", ({h: (0, 1)},))])
def test_a_solution_is_checked_as_the_claim_was_stated(cone, conditions):
    prog = pysos.Program()
    c = prog.scalar("c")
    form = c * square(z.x) - (1 + (h * (1 - h) if conditions else 0.25)) * square(w) + 2 * integral(phi)
    claim = prog.add((form >= 0.5).where(w - 2 * z.x).on(*conditions).using(cone))
    prog.minimize(c)
    solution = prog.solve()
    assert solution[c] == pytest.approx(7.5, rel=1e-5)
    assert solution[claim].proved and solution[claim].margin == pytest.approx(0.5, rel=1e-5)
    assert not (solution[form] >= 0).on(*conditions).check()


@pytest.mark.parametrize(
    "near, far, box",
    [
        (g, h, {g: (0, 0.3), h: (0.3, 1)}),
        (g, g + h, {g: (0, 0.5), h: (0, 0.5)}),
        (g, g + (1 - g) * h, {g: (0, 1), h: (0, 1)}),
    ],
)
def test_two_delays_that_may_meet(near, far, box):
    def proved(gain):
        prog, y = pysos.Program(), Space(1, [1]).element("y")
        V = square(y.x) + integral(y.history(0).diff(), (1 + s) * prog.symmetric("R", 1))
        claim = prog.add((derivative(V, y, -gain / 2 * (y.at(-near) + y.at(-far))) <= -0.01).on(box))
        solution = prog.solve(refute=False)
        return solution.has_values and solution[claim].proved

    assert proved(0.7) and not proved(3)


def test_a_program_on_a_disc():
    prog = pysos.Program()
    c = prog.scalar("c")
    claim = prog.add(((c - h - g) * square(v) >= 0.1).on(DISC))
    prog.minimize(c)
    solution = prog.solve()
    assert solution[c] == pytest.approx(2**0.5 + 0.1, rel=1e-6) and solution[claim].margin >= 0.05


def test_a_claim_rests_on_its_domain_conditions():
    space = Space(1, [1])
    y, A = space.element("y"), generator(space, [[-1]])
    found = (-2 * inner(A @ PQRS([[1]], None, [2 + s], None, space) @ y, y) >= 0).on({h: (0, 1)}).check()
    assert not found and "domain" in found.message


def test_a_claim_of_another_program_is_refused():
    first, second = pysos.Program(), pysos.Program()
    claim, _ = (prog.add((prog.scalar("c") * h * square(v) >= 1).on({h: (1, 2)})) for prog in (first, second))
    with pytest.raises(ModelError, match="program"):
        second.solve()[claim]


def test_a_failed_add_leaves_the_program_as_it_was():
    prog = pysos.Program()
    c = prog.scalar("c")
    prog.add((c * h**2 * square(v) >= 1).on({h: (1, 2)}))
    prog.minimize(c)
    before = prog.solve().sdp
    foreign = pysos.Program().scalar("d")
    with pytest.raises(ModelError):
        prog.add((h**2 * square(z.x) + foreign * integral(phi) >= 1).on({h: (1, 2)}))
    after = prog.solve()
    assert (after.sdp.unknowns, after.sdp.blocks) == (before.unknowns, before.blocks)
    assert after[c] == pytest.approx(1, rel=1e-6)


def test_unknown_operators_print_with_different_names():
    prog = pysos.Program()
    operators = [pqrs_variable(prog, z.space, 0).P for _ in range(2)]
    operators += [gain_variable(prog, z.space, 1, 0).gains().K0 for _ in range(2)]
    assert len({str(symbol) for matrix in operators for symbol in matrix.free_symbols}) == 4


H_OF_T = sympy.Function("h")(sympy.Symbol("t"))


@pytest.mark.parametrize(
    "slip, cause",
    [
        (lambda: square(late) >= 1, r"h has no value.*on\(\)"),
        (lambda: h * square(v) >= 1, r"h has no value.*on\(\)"),
        (lambda: square(v) >= h, r"h has no value.*on\(\)"),
        (lambda: integral(Space(1, [h], weight=1).element("y").history(0)) >= 1, r"h has no value.*on\(\)"),
        (lambda: (g * square(late) >= 1).on({h: (0, 1)}), r"g has no value.*on\(\)"),
        (lambda: (square(late) >= 1).on(h >= 0), "bounded: give h"),
        (lambda: (square(late) >= 1).on(h >= 1, h <= 0), "empty"),
        (lambda: (square(late) >= 1).on(h > 0, h < 1), "closed"),
        (lambda: (square(late) >= 1).on({h: (0, 3)}), "h <= 2"),
        (lambda: (square(late) >= 1).on({h: (-1, 1)}), "0 <= h"),
        (lambda: (square(late - z.at(-g)) >= 1).on({h: (0, 1), g: (0, 1)}), "g <= h"),
        (lambda: (square(late) >= 1).on({h: (0, 1)}).using("gram"), "moment cone"),
        (lambda: (square(late) >= -h).on({h: (0, 1)}), "cannot be negative"),
        (lambda: (square(late) / (1 + h) >= 1).on({h: (0, 1)}), "polynomial"),
        (lambda: derivative(square(stack(late)), z, -z.x) <= -1, "give its rate"),
        (lambda: (square(z.at(-H_OF_T)) >= 1).on({h: (0, 1)}), "symbol"),
        (lambda: (square(late) >= 1).on(H_OF_T >= 0, H_OF_T <= 1), "symbol"),
    ],
)
def test_a_slip_is_named(slip, cause):
    with pytest.raises(ModelError, match=cause):
        pysos.Program().add(slip())


def test_the_textbook_functional_of_a_bounded_rate_is_positive_as_a_whole():
    h, prog, z = sympy.Symbol("h"), pysos.Program(), Space(1, [2]).element("z")
    near, far, slope = z.history(0, -h), z.history(0, -2, -h), z.history(0).diff()
    P, Q, S, R = (prog.symmetric(name, 1) for name in "PQSR")
    V = inner(z.x, P @ z.x) + integral(near, Q) + integral(far, S) + integral(slope, (2 + s) * R)
    claim = prog.add((V >= 1).on({h: (0, 2)}))
    assert prog.solve()[claim].proved


k, up = sympy.symbols("k up", positive=True)


@pytest.mark.parametrize(
    "claim",
    [
        lambda form: form.on({k: (-5, 5)}),
        lambda form: form.on(k >= -5, k <= 5),
        lambda form: form.on(abs(k) <= 5),
        lambda form: form.on(abs(k) <= up).subs(up, 5),
        lambda form: form.on({k: (-up, up)}).subs(up, 5),
        lambda form: form.on({k: (g, 5)}).subs(g, -5),
        lambda form: form.on(k**2 + g**2 <= 25),
    ],
)
def test_assumptions_never_clip_a_set(claim):
    # The form is negative at k = -5.
    with pytest.raises(ModelError, match="assumptions of"):
        claim((2 + k) * square(v) >= 1).check()


@pytest.mark.parametrize("assumption", ["nonnegative", "negative", "nonpositive", "integer"])
def test_other_assumptions_that_the_set_breaks(assumption):
    p = sympy.Symbol("p", **{assumption: True})
    with pytest.raises(ModelError, match="assumptions of"):
        ((3 + p) * square(v) >= 1).on({p: (-1, 1.5)})


def test_an_integer_may_range_between_integers():
    count = sympy.Symbol("count", integer=True, positive=True)
    assert (count * square(v) >= 0.5).on({count: (1, 3)}).check()
    assert not ((count - 2) * square(v) >= 0).on({count: (1, 3)}).check()


def test_a_positive_symbol_may_range_from_zero():
    assert ((2 + k) * square(v) >= 1).on({k: (0, up)}).subs(up, 5).check()
    assert not ((k - 0.01) * square(v) >= 0).on({k: (0, 5)}).check()
    delayed = square(z.x) + (2 - k) * square(z.at(-k)) >= 0.1
    assert delayed.on(k >= 0, k <= 1).check() and delayed.on(k >= 0, k <= up).subs(up, 1).check()
    for outside in (lambda: delayed.on({k: (-1, 1)}), lambda: delayed.on({k: (g, 1)}).subs(g, -1)):
        with pytest.raises(ModelError, match="assumptions of"):
            outside()


def test_a_symbol_is_not_mistaken_for_its_namesake():
    plain, form = sympy.Symbol("k"), k * square(v)
    for item, key in ((form, plain), (form, "k"), ((form >= 1).on({k: (1, 2)}), plain)):
        with pytest.raises(ModelError, match="takes for another"):
            item.subs(key, 3)
    with pytest.raises(ModelError, match="k has no value"):
        (form >= 1).on({plain: (2, 3)}).check()
    with pytest.raises(ModelError, match="k has no value"):
        (form + square(w) >= 1).where(w - plain * v).on({k: (2, 3)}).check()
    assert ((form + plain * square(w)).subs(plain, k) >= 1).on({k: (2, 3)}).check()


SLOPE = integral(phi.diff())


@pytest.mark.parametrize("gap", [h, 1 - h])
@pytest.mark.parametrize(
    "make",
    [
        lambda gap: (1e9 * gap**2 + gap - 1e-5) * SLOPE,
        lambda gap: sympy.expand(10**30 * gap**2 + gap - 1) * SLOPE,
        lambda gap: (10**20 * gap**3 - gap) * SLOPE,
        lambda gap: 1e9 * gap * SLOPE - 1e-5 * square(z.x - z.delayed(0)),
        lambda gap: 1e9 * gap * (square(late) + square(z.at(-1.5))) + 1e-3 * inner(late, z.at(-1.5)),
    ],
)
def test_a_large_coefficient_hides_no_negative_term(make, gap):
    assert not (make(gap) + square(z.x) >= 1e-3).on({h: (0, 1)}).check()


def test_weights_that_do_vanish_are_proved():
    for weight, ends in ((1e9 * h**2 + h, (0, 1)), (1e6 * (1 - h), (0, 1)), (3 * h - 0.3, (0.1, 1))):
        assert (weight * SLOPE + square(z.x) >= 1e-3).on({h: ends}).check()


def test_a_solution_is_checked_with_its_small_terms():
    prog = pysos.Program()
    claim = prog.add(
        (prog.scalar("c") * (1e9 * h**2 + h - 1e-5) * SLOPE + square(z.x) >= 1e-3).on({h: (0, 1)})
    )
    solution = prog.solve()
    assert not (solution.has_values and solution[claim])


def test_a_nearly_singular_weight_keeps_its_negative_direction():
    y = Space(2, [1]).element("y")
    W = np.array([[1e9, 1e9], [1e9, 1e9 - 5e-5]])
    assert not (integral(y.history(0).diff(), W) + square(y.x) >= 1e-3).check()


def test_where_keeps_a_tiny_coefficient():
    # With v = 1e-16 w, the form is (1 - 1e8) w^2.
    assert not (square(w) - 1e40 * square(v) >= 0.5).where(v - 1e-16 * w).check()


def test_a_large_coefficient_hides_no_negative_margin():
    found = (SLOPE + square(z.x) >= 10**18 * h - 1).on({h: (0, 1)}).check()
    assert "margin may be negative" in found.message


def test_a_wide_range_hides_no_coupling():
    near, far = z.at(-1), z.at(-1.5)
    form = h**5 * (square(near) + square(far)) + square(z.x)
    assert (form >= 1e-3).on({h: (0, 1e4)}).check()
    assert not (form + inner(near, far) >= 1e-3).on({h: (0, 1e4)}).check()


@pytest.mark.parametrize("weight", [-1e15 * s - 1e-2, 10**20 * (2 + s) - 1, 10**20 * (h - 1) - 1])
def test_a_weight_whose_sign_is_lost_in_rounding_is_refused(weight):
    with pytest.raises(ModelError, match="tell its sign"):
        (integral(phi.diff(), weight) + square(z.x) >= 1e-3).on({h: (1, 1)}).check()
