"""From a CVXPY model to plain terms and constraints."""
