"""Costs, cones and the local solvers."""
