"""Spaces, expressions, linear maps, PQRS operators, quadratic forms and their inequalities."""
