"""Peaks, integrals and other numbers that sum up a solution."""
