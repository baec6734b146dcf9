"""Inequalities that hold on the whole orthant, each proved by a linear programme."""
