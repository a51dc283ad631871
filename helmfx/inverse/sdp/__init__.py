"""The semidefinite program: its statement in CVXPY, and a solver that uses its structure."""
