"""The base of everything that shows itself as a formula."""

from pysos.display import Summary


class Typeset(Summary):
    """An operator, an expression, a form or an inequality."""
