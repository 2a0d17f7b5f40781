"""A whole problem, and its file."""
