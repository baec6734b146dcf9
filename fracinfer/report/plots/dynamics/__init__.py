"""Pictures of equilibria, their stability, and where solutions end up."""
