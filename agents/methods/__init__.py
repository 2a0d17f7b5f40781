"""The methods, and the shape that each of them has."""
