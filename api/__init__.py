"""Independent agents that solve one convex problem together."""
