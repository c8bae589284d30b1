"""The type of the numpy arrays that the engine passes about."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
