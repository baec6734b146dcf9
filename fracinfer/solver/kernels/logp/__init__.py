"""The parts of the compiled log-density, other than the solve. `inference.logp` has the methods."""
