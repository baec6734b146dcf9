"""Mesh, memory, steps, adjoint and error control. Nothing here imports PyMC."""
