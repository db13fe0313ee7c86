"""The independent checker of saved certificates.

It needs numpy and python-flint, and nothing else of this project: the folder can be copied and read alone.
docs/certificates.md has the format and the argument.
"""
