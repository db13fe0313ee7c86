"""A box that provably holds a set. It is the checker's own, so that a proof on it can be saved."""

from pysos.verify.box import End, Interval, enclose, least_on, real_roots, term_range, within_frame

__all__ = ["End", "Interval", "enclose", "least_on", "real_roots", "term_range", "within_frame"]
