"""Short names for the arrays that every folder passes around."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Counts = NDArray[np.uint32]
Bytes = NDArray[np.uint8]
