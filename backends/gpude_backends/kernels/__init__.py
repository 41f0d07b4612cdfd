"""Kernel source, compiled both by the host's C++ compiler (host.cpp) and by NVRTC."""

from functools import cache
from importlib.resources import files

# `streams.h` and `lanes.h` hold what the others share. NVRTC has no include path, so they are joined here.
PRELUDE = ("device.h", "lanes.h", "streams.h")
SOURCES = {
    "draws.h": ("uniform", "scatter", "normal", "donors"),
    "trials.h": ("trials",),
    "ranking.h": ("score", "survey", "merge_surveys", "duel", "put_rows", "take_reals", "take_integers", "peel"),
    "ledger.h": ("record",),
    "qp.h": ("solve_qp",),
}
ROW_KERNELS = (
    "scatter",
    "trials",
    "put_rows",
    "take_reals",
    "take_integers",
)  # neighbouring threads share a row, so that their accesses coalesce
NVRTC_OPTIONS = ("--fmad=false", "--std=c++17")


@cache
def cuda_source(file: str, dtype: str) -> str:
    """One translation unit for NVRTC."""
    real = {"float64": "double", "float32": "float"}[dtype]
    parts = [files(__name__).joinpath(name).read_text(encoding="utf-8") for name in (*PRELUDE, file)]
    return "\n".join([f"typedef {real} real;", *parts])
