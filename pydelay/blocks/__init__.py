"""Kernels in their places: what operators, expressions and forms are made of."""
