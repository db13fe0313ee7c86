"""The exceptions that pysos raises on purpose."""


class ModelError(ValueError):
    """An expression or an argument cannot be part of a program."""


class NoSolutionError(RuntimeError):
    """A value was read from a result that has none."""


class TooLargeError(MemoryError):
    """A problem needs more memory than this process may use, or more steps than a scan can take."""
