"""Where an array or a container comes from.

After ``best = a if lower else b``, one symbol holds the values of either. It is a *copy*, where Python has the very
thing. That shows only once one of them is written, so a write makes all that may be the same thing *stale*.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

STALE = "it writes to an array or a container that another name may or may not share, as x or a loop decides; copy it"


class Origin:
    __slots__ = ("apart", "born", "copies", "is_stale", "reason", "sources", "trial")

    def __init__(self, born: Any, trial: int, sources: Iterable[Origin] = ()) -> None:
        self.born, self.trial = born, trial  # the condition under which it was made, and in which trial of a loop
        self.sources: list[Origin] = []
        self.copies: list[Origin] = []
        self.apart: Iterable[Origin] = ()  # those that are sure to be other things, whatever their sources
        self.is_stale, self.reason = False, STALE
        self.may_come_from(sources)

    def may_come_from(self, sources: Iterable[Origin]) -> None:
        for source in dict.fromkeys(sources):
            self.sources.append(source)
            source.copies.append(self)

    def lineage(self) -> dict[Origin, None]:
        """Itself, its sources, and theirs. What lies beyond a stale one is stale too."""
        found, waiting = dict[Origin, None](), [self]
        while waiting:
            if (origin := waiting.pop()) not in found:
                found[origin] = None
                waiting += [source for source in origin.sources if not source.is_stale]
        return found

    def twins(self) -> list[Origin]:
        """The others that may be the same thing."""
        if not (self.sources or self.copies):
            return []
        found, waiting = dict[Origin, None](), list(self.lineage())
        while waiting:
            if (origin := waiting.pop()) not in found:
                found[origin] = None
                waiting += [copy for copy in origin.copies if not (copy.is_stale or copy in self.apart)]
        return [origin for origin in found if origin is not self]

    def may_be(self, other: Origin) -> bool:
        return other not in self.apart and not self.lineage().keys().isdisjoint(other.lineage())
