"""The Op, priors, noise, starting points, sampling and checks."""
