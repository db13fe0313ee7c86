"""The independent checker of saved claims.

It needs python-flint, and nothing else of this project: the folder can be copied and read alone.
docs/proofs.md has the format and the argument.
"""
