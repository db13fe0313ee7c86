"""Time responses, by a discontinuous Galerkin method."""
