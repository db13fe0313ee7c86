"""Certified analysis and control of systems with delay."""
