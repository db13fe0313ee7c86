"""LaTeX for kernels, operators and forms."""
