"""Working memory for the threads of a kernel, as kernels/host/rooms.h shares it out."""

import numpy as np

from gpude_jit.codegen import LINE

MOST_ROOMS_BYTES = 1 << 30  # of all threads' rooms together; beyond this, fewer threads work at once
PAGE = 4096  # bytes between two threads' memory, since a processor fetches ahead within a page


def new_rooms(threads: int, size: int) -> np.ndarray:
    """A row a room, with `size` bytes, and a line more to align them."""
    room_bytes = (8 + size + LINE + PAGE) // LINE * LINE
    rooms = np.empty((max(1, min(threads, MOST_ROOMS_BYTES // room_bytes)), room_bytes // 8), np.int64)
    rooms[:, 0] = 0  # none is taken
    return rooms
