"""Delay systems: their matrices, scaling, files and named examples."""
