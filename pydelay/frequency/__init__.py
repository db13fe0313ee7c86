"""Characteristic roots, frequency responses and stability margins. None of them uses an SDP."""
