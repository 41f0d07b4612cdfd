"""The methods. Only their settings classes, as `gpude` exports them, are public."""

from __future__ import annotations

from typing import Any

from gpude_problems.inputs import unknown

from ._ade import ADE
from ._atmde import ATMDE
from ._auto import Auto
from ._code import CoDE
from ._de import DE
from ._ecmpde import ECMPDE
from ._epsde import EPSDE
from ._jade import JADE
from ._jde import JDE
from ._mde import MDE
from ._mvde import MVDE
from ._parts.method import AnyMethod, Method

__all__ = ["ADE", "ATMDE", "DE", "ECMPDE", "EPSDE", "JADE", "JDE", "MDE", "MVDE", "Auto", "CoDE"]

_METHODS: dict[str, type[AnyMethod]] = {
    method.__name__.lower(): method for method in (Auto, DE, ATMDE, ADE, ECMPDE, MVDE, MDE, JADE, JDE, EPSDE, CoDE)
}


def _resolve(method: Any) -> AnyMethod:
    """A settings object, from its name, its class or itself."""
    if isinstance(method, str):
        if method.lower() not in _METHODS:
            raise ValueError(unknown("method", method, _METHODS))
        method = _METHODS[method.lower()]
    if isinstance(method, type) and issubclass(method, Method):
        method = method()
    if not isinstance(method, Method):
        raise TypeError(f"method must be a name such as 'de' or a settings object such as gpude.DE(), not {method!r}")
    return method
