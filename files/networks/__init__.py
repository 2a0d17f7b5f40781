"""Users' networks."""
