"""Splitting a whole CVXPY model among its owners."""
