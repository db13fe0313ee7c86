"""Bases, polynomial matrices, and their conversion from and to sympy."""
