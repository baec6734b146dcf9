"""Equilibria, their stability, sweeps and bounds. Nothing here imports PyMC."""
