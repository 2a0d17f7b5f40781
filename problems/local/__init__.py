"""One agent's view of a problem."""
