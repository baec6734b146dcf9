"""Equilibria, their stability and their basins, on grids of parameters, orders or starts."""
