"""Names for the kinds of NumPy array that all packages pass around."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Booleans = NDArray[np.bool_]
Records = NDArray[np.void]  # rows with named fields, which compiled code reads as attributes
