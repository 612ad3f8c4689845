"""The name of a NumPy array of floats, for the code that runs outside JAX."""

from typing import Any

from numpy.typing import NDArray

Floats = NDArray[Any]
