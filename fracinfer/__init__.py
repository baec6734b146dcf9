"""Bayesian fitting of fractional-order differential equations.

The names in ``__init__.pyi`` are the public interface; the subpackages are private. Each name is
imported on first use, so that ``import fracinfer`` does not wait for PyMC.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
