"""The analysis theorem and the synthesis theorem, in the operator algebra, and the limits of a search."""
