"""Allocators that hold whole blocks: for one CUDA graph, and for a solve that nearly fills the GPU."""

from __future__ import annotations

import weakref
from collections import defaultdict

import cupy


class Arena:
    """An allocator for a capture. It reuses blocks within the capture, and holds them all while it lives.

    A `MemoryPool` would not do: when memory is short it frees idle blocks that recorded nodes still use, and if
    it dies before its arrays it never frees theirs. Here a block lives as long as the arena or its array.

    As in CuPy's pool, a block is reused only on the stream that it was given to: work on another might overtake the
    work that still reads it.
    """

    def __init__(self) -> None:
        self._source, self._stream = cupy.cuda.get_allocator(), cupy.cuda.get_current_stream()
        self._idle: dict[int, list[_Block]] = defaultdict(list)  # by the address of their stream

    def _fits(self, block: _Block, size: int) -> bool:
        return size <= block.size <= 2 * size + 512  # a small array must not take a large block out of use

    def _new_memory(self, size: int) -> cupy.cuda.MemoryPointer:
        with self._stream:  # on which the graph will run, and to whose free list the block will return
            return self._source(size)

    def allocate(self, size: int) -> cupy.cuda.MemoryPointer:
        stream = cupy.cuda.get_current_stream()
        idle = self._idle[stream.ptr]
        block = min((each for each in idle if self._fits(each, size)), key=lambda b: b.size, default=None)
        if block is None:
            block = _Block(self._new_memory(size), size, stream)
        else:
            idle.remove(block)
        memory = cupy.cuda.UnownedMemory(block.start.ptr, size, _Lease(block, self), block.start.device_id)
        return cupy.cuda.MemoryPointer(memory, 0)

    def take_back(self, block: _Block) -> None:
        self._idle[block.stream.ptr].append(block)


class ThriftyArena(Arena):
    """Reuses only blocks of the very size. CuPy's pool splits them, and then a small array can pin a large one."""

    def _fits(self, block: _Block, size: int) -> bool:
        return block.size == size

    def _new_memory(self, size: int) -> cupy.cuda.MemoryPointer:
        cupy.get_default_memory_pool().free_all_blocks()
        try:
            return self._source(size)
        except MemoryError:
            self.trim()
        return self._source(size)

    def trim(self) -> None:
        for idle in self._idle.values():  # each list itself, since `allocate` may be holding one
            idle.clear()
        cupy.get_default_memory_pool().free_all_blocks()


class _Block:
    def __init__(self, start: cupy.cuda.MemoryPointer, size: int, stream: cupy.cuda.Stream) -> None:
        self.start, self.size = start, size
        self.stream = stream  # held, so that no new stream gets its address


class _Lease:
    """Makes its block idle again when the last array in it dies."""

    def __init__(self, block: _Block, arena: Arena) -> None:
        self.block = block
        self.arena = weakref.ref(arena)  # or an output that outlives its graph would hold all the graph's blocks

    def __del__(self) -> None:
        if arena := self.arena():
            arena.take_back(self.block)
