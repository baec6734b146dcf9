"""Latent variables: their marginal mode, and coordinates in which they are nearly independent."""
