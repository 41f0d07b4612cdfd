"""Keeps users' pickles loading when a module that they name has moved."""

import sys
from importlib import import_module
from types import ModuleType


class _Forwarder(ModuleType):
    target: str

    def __getattr__(self, name: str) -> object:
        if name.startswith("__"):  # tools that scan all modules must not set off an import
            raise AttributeError(name)
        return getattr(import_module(self.target), name)


def forward(old: str, new: str) -> None:
    sys.modules[old] = forwarder = _Forwarder(old)
    forwarder.target = new
