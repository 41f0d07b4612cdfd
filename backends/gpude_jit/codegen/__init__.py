"""From a graph to C and CUDA source, and to places in memory for its arrays."""

from .device_loops import cuda_loops_source
from .device_source import BLOCK, Launch, StageSource, cuda_rows_source
from .expressions import is_exact
from .host_loops import c_loops_source, lanes_for
from .host_source import CONSTANTS, FIRST_INPUT, SCRATCH, RowsSource, c_rows_source
from .placement import LINE, pack_constants, place, place_turns, temporaries
