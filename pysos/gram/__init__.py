"""Gram matrices: the choice of basis, coefficient matching, and certificates."""
