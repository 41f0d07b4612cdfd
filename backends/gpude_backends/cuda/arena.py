"""Allocators that hold whole blocks: for one CUDA graph, and for a solve that nearly fills the GPU."""

from __future__ import annotations

import cupy


class Arena:
    """An allocator for a capture. It reuses blocks within the capture, and holds them all while it lives.

    A `MemoryPool` would not do: when memory is short it frees idle blocks that recorded nodes still use, and if
    it dies before its arrays it never frees theirs. Here a block lives as long as the arena or its array.
    """

    def __init__(self) -> None:
        self._source, self._stream = cupy.cuda.get_allocator(), cupy.cuda.get_current_stream()
        self._idle: list[_Block] = []

    def _fits(self, block: _Block, size: int) -> bool:
        return size <= block.size <= 2 * size + 512  # a small array must not take a large block out of use

    def _new_block(self, size: int) -> _Block:
        with self._stream:  # on which the graph will run, and to whose free list the block will return
            return _Block(self._source(size), size)

    def allocate(self, size: int) -> cupy.cuda.MemoryPointer:
        block = min((idle for idle in self._idle if self._fits(idle, size)), key=lambda b: b.size, default=None)
        if block is None:
            block = self._new_block(size)
        else:
            self._idle.remove(block)
        memory = cupy.cuda.UnownedMemory(block.start.ptr, size, _Lease(block, self._idle), block.start.device_id)
        return cupy.cuda.MemoryPointer(memory, 0)


class ThriftyArena(Arena):
    """Reuses only blocks of the very size. CuPy's pool splits them, and then a small array can pin a large one."""

    def _fits(self, block: _Block, size: int) -> bool:
        return block.size == size

    def _new_block(self, size: int) -> _Block:
        cupy.get_default_memory_pool().free_all_blocks()
        try:
            return super()._new_block(size)
        except MemoryError:
            self.trim()
        return super()._new_block(size)

    def trim(self) -> None:
        self._idle.clear()
        cupy.get_default_memory_pool().free_all_blocks()


class _Block:
    def __init__(self, start: cupy.cuda.MemoryPointer, size: int) -> None:
        self.start, self.size = start, size


class _Lease:
    """Makes its block idle again when the last array in it dies."""

    def __init__(self, block: _Block, idle: list[_Block]) -> None:
        self.block, self.idle = block, idle

    def __del__(self) -> None:
        self.idle.append(self.block)
