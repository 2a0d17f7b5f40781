"""The rounds of a group, on reliable and on lossy links."""
