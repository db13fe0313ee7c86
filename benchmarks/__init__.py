"""Measurements of speed, scale and soundness. Run them with ``make bench``."""
