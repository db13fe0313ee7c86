"""What the operator algebra uses of symbolic matrix inverses."""

from pydelay.kernels.elimination import InverseEntry, inverse

__all__ = ["InverseEntry", "inverse"]
