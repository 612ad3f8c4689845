"""The name of a NumPy array of floats, for the code that runs outside JAX."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
