"""Time responses, by the method of steps with a discontinuous Galerkin method in time."""
