"""One-call tools, one to a file."""
