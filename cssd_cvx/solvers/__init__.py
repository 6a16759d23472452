"""The solvers: the CVXPY reference, the fast ones, and the exact finish that they share."""
