"""The controllers and filters that designs return, in continuous and in sampled time."""
