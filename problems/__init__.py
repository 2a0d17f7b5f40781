"""What is to be solved: its parts and model, CVXPY, one agent's view with its solvers, and the central yardstick."""
