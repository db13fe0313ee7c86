"""Stability, the H-infinity and H2 norms, and the intervals of stable delays."""
