"""Names for the types of arrays, and for a number that is nearly zero."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]

TINY = 1e-150  # added where zero would divide; its square is still a normal number
