"""Kernel source. The host's C++ compiler builds host/ with common/, and NVRTC builds cuda/ with common/."""

import re
from enum import Enum
from functools import cache
from importlib.resources import files
from typing import NamedTuple


class Threads(Enum):
    """How many CUDA threads work on one item."""

    ONE = "one"
    ROW = "up to a warp, each by itself, so that their accesses to a row coalesce"
    TEAM = "a block, which works together"


class Parameter(NamedTuple):
    name: str
    type: str  # real, double, i64 or bool
    is_array: bool
    is_written: bool


# What the other files share. NVRTC has no include path, so they are joined here.
PRELUDE = ("cuda/grid.h", "common/lanes.h", "common/streams.h", "common/algebra.h")
CUDA_KERNELS = {
    "uniform": ("common/draws.h", Threads.ONE),
    "scatter": ("common/draws.h", Threads.ROW),
    "normal": ("common/draws.h", Threads.ONE),
    "donors": ("common/draws.h", Threads.ONE),
    "trials": ("common/trials.h", Threads.ROW),
    "score": ("common/ranking.h", Threads.ONE),
    "find_best": ("common/ranking.h", Threads.TEAM),
    "merge_best": ("common/ranking.h", Threads.TEAM),
    "tournament": ("common/ranking.h", Threads.ONE),
    "put_rows": ("common/ranking.h", Threads.ROW),
    "take_reals": ("common/ranking.h", Threads.ROW),
    "take_integers": ("common/ranking.h", Threads.ROW),
    "take_joined": ("common/ranking.h", Threads.ROW),
    "sort_tiles": ("cuda/ranking.h", Threads.TEAM),
    "merge_tiles": ("cuda/ranking.h", Threads.ONE),
    "peel": ("cuda/ranking.h", Threads.TEAM),
    "matmul": ("cuda/matmul.h", Threads.ONE),
    "record": ("common/ledger.h", Threads.TEAM),
    "solve_qp": ("common/qp.h", Threads.TEAM),
}
NVRTC_OPTIONS = ("--fmad=false", "--std=c++17")


@cache
def source_text(file: str) -> str:
    return files(__name__).joinpath(file).read_text(encoding="utf-8")


def cuda_source(kernel: str, dtype: str) -> str:
    """A translation unit for NVRTC that yields this one kernel."""
    real = {"float64": "double", "float32": "float"}[dtype]
    own = source_text(CUDA_KERNELS[kernel][0]).replace(f"KERNEL({kernel},", f"ENTRY({kernel},")
    return "\n".join([f"typedef {real} real;", *map(source_text, PRELUDE), own])


@cache
def parameters(kernel: str) -> tuple[Parameter, ...]:
    """A kernel's signature, read from its source."""
    (declared,) = re.findall(rf"KERNEL\({kernel},(.*?)\)", source_text(CUDA_KERNELS[kernel][0]), re.S)
    return read_declaration(declared)


@cache
def read_declaration(declared: str) -> tuple[Parameter, ...]:
    found = re.findall(r"(const )?(\w+)(\*?) (?:__restrict )?(\w+)", declared)
    return tuple(Parameter(name, kind, bool(star), bool(star and not const)) for const, kind, star, name in found)
