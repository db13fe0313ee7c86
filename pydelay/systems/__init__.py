"""Delay systems: the LFT that describes them, the ways to write and connect them, and their Pade models."""
