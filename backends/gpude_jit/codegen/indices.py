"""Positions in an array as sums of loop counters, which can mostly be divided without a division."""

from __future__ import annotations

from typing import NamedTuple


class Counter(NamedTuple):
    name: str
    limit: int  # it runs from 0 to limit - 1


class Index(NamedTuple):
    start: int = 0
    terms: tuple[tuple[Counter, int], ...] = ()  # with their factors

    @classmethod
    def of(cls, name: str, limit: int) -> Index:
        return cls(0, ((Counter(name, limit), 1),) if limit > 1 else ())

    def plus(self, other: Index, times: int = 1) -> Index:
        factors = dict(self.terms)
        for counter, factor in other.terms:
            factors[counter] = factors.get(counter, 0) + factor * times
        return Index(self.start + other.start * times, tuple(sorted(term for term in factors.items() if term[1])))

    @property
    def span(self) -> tuple[int, int]:
        """The least and the greatest value."""
        ends = [factor * (counter.limit - 1) for counter, factor in self.terms]
        return self.start + sum(min(0, end) for end in ends), self.start + sum(max(0, end) for end in ends)

    def divided(self, divisor: int) -> tuple[Index, Index] | None:
        """Quotient and remainder, if both are such sums."""
        whole = tuple((counter, factor // divisor) for counter, factor in self.terms if factor % divisor == 0)
        rest = Index(self.start, tuple(term for term in self.terms if term[1] % divisor))
        low, high = (end // divisor for end in rest.span)
        return (Index(low, whole), Index(rest.start - low * divisor, rest.terms)) if low == high else None

    def __str__(self) -> str:
        parts = [counter.name if factor == 1 else f"{counter.name} * {factor}" for counter, factor in self.terms]
        return " + ".join([*parts, str(self.start)] if self.start or not parts else parts)
