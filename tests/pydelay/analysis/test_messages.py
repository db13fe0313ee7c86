"""A result without a certificate says what is known of the roots."""

import pytest

from pydelay import examples, h2_norm, hinf_norm
from pydelay.analysis import norms
from pydelay.frequency.spectrum import spectrum


@pytest.mark.parametrize("norm", [hinf_norm, h2_norm])
@pytest.mark.parametrize("scattered", [False, True])
def test_scattered_roots_are_not_said_to_look_stable(monkeypatch, norm, scattered):
    monkeypatch.setattr(norms, "spectrum", lambda model: spectrum(model)._replace(scattered=scattered))
    monkeypatch.setattr(norms, "lmi_bound", lambda *_: None)
    message = norm(examples.a1(), degree=1).message
    assert ("rounding alone scatters them" in message, "look stable" in message) == (scattered, not scattered)
