"""Kernels with a boundary layer at s = 0."""

import pydelay


def test_a_controller_with_a_thin_layer_is_certified():
    plant = pydelay.examples.b1()
    design = pydelay.synthesize(plant)
    norm = pydelay.hinf_norm(plant, controller=design.controller)
    assert design.achieved <= norm.gamma <= 1.01 * design.achieved
