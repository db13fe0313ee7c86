"""The solver of algebraic Riccati equations, and the route that proposes a functional with it."""
