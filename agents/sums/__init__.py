"""Exact sums: all agents' parts go up a tree to the root, and its reply comes down another."""
