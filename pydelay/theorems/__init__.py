"""Stability, norms and synthesis, each written in the operator algebra."""
