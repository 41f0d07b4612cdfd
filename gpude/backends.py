"""Which backends can run here."""

from gpude_backends import BACKENDS as _BACKENDS
from gpude_backends import BackendError
from gpude_backends import open_backend as _open

__all__ = ["BackendError", "available"]


def available() -> list[str]:
    """The names of the backends that start on this machine."""
    names = []
    for name in _BACKENDS:
        try:
            _open(name)
        except BackendError:
            continue
        names.append(name)
    return names
