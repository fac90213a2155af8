"""Names for the NumPy array types in use."""

import numpy as np
from numpy.typing import NDArray

Bools = NDArray[np.bool_]
Floats = NDArray[np.float64]
Indices = NDArray[np.int32]
Integers = NDArray[np.int64]
Records = NDArray[np.void]
Texts = NDArray[np.object_]  # of bytes


def grown(array: np.ndarray, size: int) -> np.ndarray:
    """With zeros added. It keeps spare room behind it, so that adding one row seldom copies all."""
    room = array.base
    if not isinstance(room, np.ndarray) or room.dtype != array.dtype or len(room) < size:
        room = np.zeros((size + size // 4, *array.shape[1:]), array.dtype)
        room[: len(array)] = array
    return room[:size]
