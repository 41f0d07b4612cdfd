"""From a graph to C and CUDA source, and to places in memory for its arrays."""

from .device_source import BLOCK, Launch, StageSource, cuda_rows_source  # noqa: F401
from .expressions import is_exact  # noqa: F401
from .host_source import CONSTANTS, FIRST_INPUT, SCRATCH, RowsSource, c_rows_source  # noqa: F401
from .placement import LINE, pack_constants, place, temporaries  # noqa: F401
