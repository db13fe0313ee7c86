"""Spaces, linear maps, PQRS operators and quadratic forms, on exact or fast kernels."""
