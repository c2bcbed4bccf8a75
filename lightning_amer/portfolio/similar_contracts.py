"""Finding, among many stored contracts, the one whose networks would best start a new one."""

from __future__ import annotations

import bisect
import collections
import contextlib
import datetime
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from lightning_amer.contracts.exercise import RECORDS
from lightning_amer.inputs import specs, values
from lightning_amer.methods.earlier import count_assets

SECTIONS = ("payoff", "exercise", "process")
NEIGHBOURS = 8  # on each side, in each order: a poorer match only costs a little training


class SimilarContracts:
    """Contracts as plain data, each under a path. A search takes about the same time however many there are.

    Those of one kind are kept sorted in three orders, each of which starts with another section. Only the neighbours
    in those orders are compared in full.
    """

    def __init__(self) -> None:
        self._contracts: dict[Path, dict[str, Any]] = {}
        self._sorted: dict[tuple[Any, ...], list[tuple[Any, Path]]] = collections.defaultdict(list)

    def add(self, path: Path, contract: dict[str, Any]) -> None:
        """Add a contract, unless its path is here already."""
        if path not in self._contracts:
            self._contracts[path] = contract
            for group, key in _sort_keys(contract):
                bisect.insort(self._sorted[group], (key, path))

    def discard(self, path: Path) -> None:
        """Take a contract out."""
        for group, key in _sort_keys(self._contracts.pop(path)):
            self._sorted[group].remove((key, path))

    def nearest(self, contract: dict[str, Any]) -> Path | None:
        """Return the path of the nearest contract with the same terms, or failing that, of the same kind."""
        neighbours: set[Path] = set()
        for group, key in _sort_keys(contract):
            place = bisect.bisect_left(self._sorted[group], (key,))
            neighbours.update(path for _, path in self._sorted[group][max(place - NEIGHBOURS, 0) : place + NEIGHBOURS])
        terms = lasting_terms(contract)

        def rank(path: Path) -> tuple[Any, ...]:
            other = self._contracts[path]
            return lasting_terms(other) != terms, distance(other, contract), path.name, path

        return min(neighbours, key=rank, default=None)


def _sort_keys(contract: dict[str, Any]) -> Iterator[tuple[tuple[Any, ...], Any]]:
    """Yield each list that a contract belongs in, with its key there. The last holds those of the same terms."""
    kind, leaves = _kind(contract), [tuple(_leaves(contract[section])) for section in SECTIONS]
    for first in range(len(SECTIONS)):
        yield (first, *kind), (*leaves[first:], *leaves[:first])
    yield (tuple(_leaves(lasting_terms(contract))), *kind), leaves[-1]


def _leaves(value: Any) -> Iterator[tuple[float, str]]:
    """Yield every single value in plain data, in a form that can be compared with any other."""
    if isinstance(value, dict):
        value = [value[key] for key in sorted(value)]
    if isinstance(value, list | tuple):
        for item in value:
            yield from _leaves(item)
    else:
        yield (float(value), "") if isinstance(value, int | float) else (0.0, str(value))


def _kind(contract: dict[str, Any]) -> tuple[Any, ...]:
    """Return what two contracts must share for the networks of one to fit the other."""
    exercise = contract["exercise"]
    return *specs.class_paths(contract), count_assets(contract), exercise.get("by"), exercise.get("rights") == 1


def lasting_terms(contract: dict[str, Any]) -> tuple[Any, ...]:
    """Return what stays the same from day to day."""
    exercise = {key: item for key, item in contract["exercise"].items() if key not in RECORDS}
    return contract["payoff"], exercise | {"valuation_date": None}


def distance(one: Any, other: Any) -> float:
    """Return how far apart two pieces of plain data are. A tenth of a number, or of a year, counts about 0.05."""
    if one == other:
        return 0.0
    if isinstance(one, dict) and isinstance(other, dict):
        return sum(distance(one.get(key), other.get(key)) for key in sorted(one.keys() | other.keys()))
    if isinstance(one, list) and isinstance(other, list):  # matched from the end, as dates pass from the start
        pairs = zip(reversed(one), reversed(other), strict=False)
        return (sum(distance(*pair) for pair in pairs) + abs(len(one) - len(other))) / max(len(one), len(other))
    if isinstance(one, int | float) and isinstance(other, int | float):
        return abs(one - other) / (abs(one) + abs(other))
    if isinstance(one, str) and isinstance(other, str) and values.is_date(one) and values.is_date(other):
        with contextlib.suppress(ValueError):
            apart = datetime.date.fromisoformat(one[:10]) - datetime.date.fromisoformat(other[:10])
            return min(abs(apart.days) / (2 * values.DAYS_IN_YEAR), 1.0)
    return 1.0
