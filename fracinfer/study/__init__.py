"""The study file, a fit on disk, comparison, forecasts and recovery."""
