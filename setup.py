"""Builds the host kernels. They are optional: without a C++ compiler gpude runs its reference path."""

import sys
from pathlib import Path

import numpy
from setuptools import Extension, setup

KERNELS = Path("backends/gpude_backends/kernels")
# Contraction stays off so that the kernels round exactly as the reference does.
GNU = ["-O3", "-g0", "-std=c++17", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math", "-Wno-psabi"]
# Without the last, std::mutex from Visual Studio 17.10 on crashes beside an older msvcp140.dll (microsoft/STL#4875).
MSVC = ["/O2", "/std:c++17", "/fp:precise", "/D_DISABLE_CONSTEXPR_MUTEX_CONSTRUCTOR"]

setup(
    ext_modules=[
        Extension(
            "gpude_backends._host",
            sources=[(KERNELS / "host" / "module.cpp").as_posix()],
            include_dirs=[numpy.get_include()],
            depends=[path.as_posix() for path in sorted(KERNELS.glob("*/*.h"))],
            extra_compile_args=MSVC if sys.platform == "win32" else GNU,
            optional=True,
        )
    ]
)
