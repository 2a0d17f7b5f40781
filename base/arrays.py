"""The array types that all layers use, and the precision of their numbers."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Flags = NDArray[np.bool_]
NOTHING: Array = np.zeros(0)
EPSILON = float(np.finfo(np.float64).eps)
RESOLUTION = 16 * EPSILON
"""Numbers that differ by this share of their terms are taken to be the same."""
NO_LIMIT = 1e19
"""A bound this large stands for none, as it does for most solvers."""
PARALLEL = 1e-11
"""A row whose terms cancel to this share of their size along a direction counts as parallel to it."""
