"""Fit synthetic data many times over, and see whether the truth comes back."""
