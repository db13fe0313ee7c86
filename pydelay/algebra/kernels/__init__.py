"""The kinds of kernel, and their arithmetic."""
