"""Exact linear algebra on the fitting LP, shared by the solvers."""
