"""The operator algebra: kernels, the blocks that hold them, and the operators and forms built on those."""
