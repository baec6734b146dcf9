"""Linear algebra on stacks of small arrays, of which some may be singular or NaN."""

from functools import reduce

import numpy as np


def solve_each(matrices: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """``np.linalg.solve``, with NaN for a singular matrix in place of an error for them all."""
    try:
        return np.linalg.solve(matrices, sides)
    except np.linalg.LinAlgError:
        singular = (np.linalg.slogdet(matrices).sign == 0)[:, None, None]
        answer = np.linalg.solve(np.where(singular, np.eye(matrices.shape[1]), matrices), sides)
        return np.where(singular, np.nan, answer)


def largest(vectors: np.ndarray) -> np.ndarray:
    """The maximum norm, with NaN counted as infinite."""
    norms = reduce(np.maximum, np.moveaxis(np.abs(vectors), -1, 0))  # quicker, along a short axis
    return np.where(np.isnan(norms), np.inf, norms)
