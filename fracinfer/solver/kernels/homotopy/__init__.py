"""Roots of polynomial systems, for `dynamics.homotopy`. A complex number is two doubles."""
