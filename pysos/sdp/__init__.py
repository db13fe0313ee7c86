"""Plain semidefinite programs: presolve, the Schur complement, cvxopt and SDPA files."""
