"""Units in SI, and the array type that carries them."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

NANO = 1e-9
DAY = 86400.0
YEAR = 365.25 * DAY
