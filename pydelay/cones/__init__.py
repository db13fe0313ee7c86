"""Positivity of a quadratic form in moments and multipliers: as LMIs, and as a check."""
