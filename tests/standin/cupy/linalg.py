import numpy as _np

from ._array import export as _export

_export(_np.linalg, globals(), "linalg.")
