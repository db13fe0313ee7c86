"""Proofs and refutations that rest on no tolerance."""
