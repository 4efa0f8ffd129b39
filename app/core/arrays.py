"""Array types. A distributed vector is passed around as the entries that this rank owns."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

type Floats = NDArray[np.floating[Any]]
type Ints = NDArray[np.int64]
type Mask = NDArray[np.bool_]
