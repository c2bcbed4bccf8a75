"""Correlations that are listed by pairs of names."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from lightning_amer.inputs import arrays, limits, values
from lightning_amer.inputs.errors import InputError, closest
from lightning_amer.market.correlation import FIELD, ROUNDING, Correlation

EXAMPLE = "[name, name, number] for each pair that is not zero"


def as_triples(given: Any) -> Any:
    """Return a matrix with names, from a file or from pandas, as a list of pairs. Anything else is left as it is."""
    names, columns = arrays.row_labels(given), arrays.column_labels(given)
    if not (names and arrays.are_names(names)):
        return given
    if arrays.places_of(names, columns or names) is None:
        raise InputError(FIELD, "the matrix must have the same names on its rows and on its columns.")
    rows = arrays.as_python(given)  # which puts the columns in the order of the rows
    Correlation(rows, len(rows), "factors")  # for its checks
    pairs = itertools.combinations(range(len(names)), 2)
    return [[str(names[i]), str(names[j]), values.number(rows[i][j], FIELD)] for i, j in pairs]


class NamedCorrelations:
    """The correlations of some factors, as a list of ``[name, name, number]`` gives them.

    ``fixed`` has those that come from elsewhere, by pair of names.

    Attributes:
        listed: Those of the list, likewise.
        matrix: All of them, ``(names, names)``.
    """

    def __init__(self, given: Any, names: Sequence[str], fixed: dict[tuple[str, str], float]) -> None:
        self.names, self.listed = list(names), dict[tuple[str, str], float]()
        self._by_key = {name_key(name): name for name in names}
        if not (given is None or values.is_list(given)):
            raise InputError(FIELD, f"expected a list with {EXAMPLE}. The names are {self._choices}.")
        for k, item in enumerate(values.listed(given, FIELD, limits.DATES) if given is not None and len(given) else ()):
            self._read(item, f"{FIELD}[{k}]", fixed)
        self.matrix = np.eye(len(names))
        for pair, number in (fixed | self.listed).items():
            i, j = map(self.names.index, pair)
            self.matrix[i, j] = self.matrix[j, i] = number
        self.least_eigenvalue = float(np.linalg.eigvalsh(self.matrix)[0])
        if self.least_eigenvalue < -ROUNDING * len(names):
            raise InputError(FIELD, f"no market can move that way. {self._remedy()}")

    @property
    def _choices(self) -> str:
        return ", ".join(self.names[:40])

    def _read(self, item: Any, field: str, fixed: dict[tuple[str, str], float]) -> None:
        if not (values.is_list(item) and len(item) == 3):
            raise InputError(field, f"expected {EXAMPLE}, in a list of such lists. The names are {self._choices}.")
        *written, number = arrays.as_python(item)
        first, second = sorted((self._name(each, field) for each in written), key=self.names.index)
        if first == second:
            raise InputError(field, f"it names {first} twice; name two of {self._choices}.")
        if (first, second) in fixed:
            raise InputError(field, "the factors of one currency take its own correlation, under process.rates.")
        number = values.number(number, field, -1, 1)
        if self.listed.setdefault((first, second), number) != number:
            raise InputError(field, f"{first} and {second} already have {self.listed[first, second]:g}; keep one.")

    def _name(self, written: Any, field: str) -> str:
        if name := self._by_key.get(name_key(written)):
            return name
        close = closest(str(written), self.names)
        hint = f"; did you mean {close}?" if close else "."
        raise InputError(field, f"there is no factor {str(written)[:40]}{hint} The factors are {self._choices}.")

    def _remedy(self) -> str:
        """Say what one pair could be, if the others can stay. The pair that needs the least change is chosen."""
        options = []
        for i, j in itertools.combinations(range(len(self.names)), 2):
            if ends := self._possible_range(i, j):
                options.append((max(ends[0] - self.matrix[i, j], self.matrix[i, j] - ends[1]), i, j, ends))
        if not options:
            return "Several of the pairs must change. One that is not listed is zero."
        _, i, j, (low, high) = min(options)
        stated = f"{self.matrix[i, j]:g}" if (self.names[i], self.names[j]) in self.listed else "0, as it is not listed"
        return (
            f"Given the others, that of {self.names[i]} and {self.names[j]} must lie between "
            f"{math.ceil(1e3 * low) / 1e3:g} and {math.floor(1e3 * high) / 1e3:g}, but it is {stated}."
        )

    def _possible_range(self, i: int, j: int) -> tuple[float, float] | None:
        """The other factors explain a part of each of the two, and what is left can have any correlation."""
        rest = [k for k in range(len(self.names)) if k not in (i, j)]
        others, with_them = self.matrix[np.ix_(rest, rest)], self.matrix[np.ix_(rest, [i, j])]
        if np.linalg.eigvalsh(others)[0] < ROUNDING:
            return None
        explained = with_them.T @ np.linalg.solve(others, with_them)
        if (left := 1 - explained.diagonal()).min() < 0:
            return None
        reach = math.sqrt(left.prod())
        return explained[0, 1] - reach, explained[0, 1] + reach

    def among(self, names: Sequence[str]) -> np.ndarray:
        """Return the matrix ``(names, names)`` of some of the factors."""
        places = [*map(self.names.index, names)]
        return self.matrix[np.ix_(places, places)]

    def changed(self, pair: tuple[str, str], number: float) -> list[list[Any]]:
        """Return the list with another ``number`` for one pair, whose names are in the order of ``names``."""
        return [[*each, value] for each, value in (self.listed | {pair: number}).items()]


def name_key(name: Any) -> Any:
    """Return what two spellings of a factor's name share, such as USDJPY and usd/jpy."""
    return arrays.label_key(str(name).replace("/", ""))
