"""Controllers: their gains, their sampled form, and their loops."""
