"""Short names for numpy array types."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.signedinteger[Any]]
Flags = NDArray[np.bool_]

# In an array of indices: no head, no sensor, no spot.
NOBODY = -1
