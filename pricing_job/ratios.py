"""Dividing counts and amounts, of which there may be none."""

import numpy as np

from adalloc.core.arrays import Floats


def ratio(top: np.ndarray | float, bottom: np.ndarray) -> Floats:
    """Nothing over nothing is zero."""
    return np.asarray(top / np.maximum(bottom, 1e-9))
