"""From a quadratic form to linear matrix inequalities, and the floating-point check of their solution."""
