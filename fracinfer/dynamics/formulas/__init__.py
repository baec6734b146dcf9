"""Equilibria, R0 and conditions for stability as formulas in the parameters."""
