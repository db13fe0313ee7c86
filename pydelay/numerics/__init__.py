"""Roots, frequency response and simulation. They use no SDP, so they can check one."""
