"""The record of what was proved, and its file."""
