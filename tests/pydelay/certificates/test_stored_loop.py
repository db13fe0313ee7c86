"""The stored loop has the closed loop's response, and a functional that is found for it can be written."""

from dataclasses import replace

import numpy as np
import pytest

import pydelay
from pydelay import Controller, DelaySystem, delay, examples, feedback, hinf_norm, tf
from pydelay.analysis import norms
from pydelay.certificates.stored_loop import stored_loop
from pydelay.riccati.route import RiccatiRoute
from pydelay.systems.closing import closed_loop
from pysos import ModelError
from tests.pydelay.certificates.fixed_delays import LATE_IMPULSE, LATE_INPUT, made

FREQUENCIES = np.array([0.1, 1.0, 7.0])
NEUTRAL = DelaySystem(-1, [0.2], [1], A_neutral=[0.5], B1=1, B2=1, C0=1)


def predictor(gain, kernel):
    return Controller(
        [[-gain, -30]], None, [lambda s: np.array([[-0.3 * gain, kernel(s)]])], [1], dynamic=True
    )


def layer(s):
    return -600 * np.exp(-0.2 * s) + 500 * np.exp(3000 * s)


@pytest.mark.parametrize(
    ("system", "controller", "has_windows", "is_predicted"),
    [
        (LATE_INPUT, predictor(600, lambda s: 100 * s - 600), False, True),
        (LATE_INPUT, predictor(600, layer), True, True),
        (LATE_INPUT, predictor(1e-4, lambda s: -0.5), False, False),
        (LATE_INPUT, predictor(0, lambda s: -0.5), False, False),
        (NEUTRAL, Controller(-1, [0.2], None, [1]), False, False),
    ],
)
def test_the_response_is_that_of_the_closed_loop(system, controller, has_windows, is_predicted):
    stored = stored_loop(system, controller)
    assert (bool(stored.windows), stored.states is not None) == (has_windows, is_predicted)
    expected = closed_loop(system, controller).subsystem().response(FREQUENCIES)
    assert stored.lft.response(FREQUENCIES) == pytest.approx(expected, rel=1e-8)


def test_a_delayed_impulse_is_met_by_the_transpose():
    stored = stored_loop(LATE_IMPULSE, None, "h2")
    expected = closed_loop(LATE_IMPULSE, None).subsystem().response(FREQUENCIES).swapaxes(1, 2)
    assert stored.transposed and stored.lft.response(FREQUENCIES) == pytest.approx(expected)


def test_a_neutral_plant_and_its_controller_share_one_history():
    controller = Controller(-1, [0.2], None, [1])
    assert stored_loop(NEUTRAL, controller).lft.algebraic == 1
    assert pydelay.verify(hinf_norm(NEUTRAL, controller=controller).certificate, NEUTRAL)


def test_signals_that_are_equal_by_chance_stay_apart():
    echo = feedback(1, 0.5 * delay(1))
    both = pydelay.block([[delay(0.3) * delay(0.4) * echo, 0], [0, echo]]) * pydelay.block([[1], [1]])
    assert pydelay.verify(hinf_norm(both * tf(1, [1, 1])).certificate)


SEARCHES = {
    "Gram cone, dual": lambda: hinf_norm(examples.a2(), 1, cone="gram"),
    "Gram cone, H2": lambda: pydelay.h2_norm(examples.a1(), 1, cone="gram"),
    "fewer moments than the predictions read": lambda: hinf_norm(
        LATE_INPUT, 2, controller=made("dynamic law")[0].controller
    ),
    "LMI design": lambda: made("lmi design")[0],
}


@pytest.mark.parametrize("name", SEARCHES)
def test_the_files_functional_is_found_before_saving_and_is_checked(monkeypatch, name):
    certificate = SEARCHES[name]().certificate
    monkeypatch.delattr(RiccatiRoute, "__post_init__")
    assert certificate.functional is certificate.stored.functional
    assert certificate.check() and pydelay.verify(certificate)
    wrong = replace(certificate.stored, dissipation=-certificate.stored.dissipation)
    assert not replace(certificate, stored=wrong, _digest=None).check()


def test_without_a_files_functional_the_bound_stands_and_saving_is_refused(monkeypatch, tmp_path):
    monkeypatch.setattr(norms._Bracket, "_for_file", lambda *_: None)
    certificate = hinf_norm(examples.a2(), 1, cone="gram").certificate
    with pytest.raises(ModelError, match="found no functional of a file's kind"):
        certificate.save(tmp_path / "c.json")
    assert certificate.check() and not list(tmp_path.iterdir())
