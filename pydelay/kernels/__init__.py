"""Arithmetic, integrals, equality and display, for each kind of kernel."""
