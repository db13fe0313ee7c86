"""Kernels between the parts of a state, with Leibniz's rule and integration by parts."""
