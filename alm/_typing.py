"""Type aliases."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Vector = NDArray[np.float64]
Positions = NDArray[np.intp]  # as NumPy's searches give them
Indices = NDArray[np.intc]
Box = tuple[Vector, Vector]
BoundsLike = tuple[ArrayLike | None, ArrayLike | None]
Mask = NDArray[np.bool_]
