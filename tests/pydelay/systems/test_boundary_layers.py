"""Kernels with a boundary layer at s = 0."""

import pydelay


def test_a_controller_with_a_thin_layer_is_certified(designed):
    plant, design = designed("b1")
    found = design.certificate
    ideal = pydelay.Controller._from_scaled(found.Z, found.P, plant, found.scaling, False)
    assert len(ideal.K2[0].edges) > 10
    norm = pydelay.hinf_norm(plant, controller=ideal)
    assert norm.lower <= norm.gamma <= 1.001 * norm.lower <= 1.001 * design.gamma
