"""Putting the labelled arguments of a process and a payoff in one order, along the axis that each declares."""

from __future__ import annotations

import datetime
from collections.abc import Callable
from typing import Any

from lightning_amer.contracts.contract import Contract
from lightning_amer.inputs import arrays, specs, values
from lightning_amer.inputs.declarations import ASSETS, FACTORS, Argument, declared
from lightning_amer.inputs.errors import InputError
from lightning_amer.market.labelled_tables import along
from lightning_amer.processes.interfaces import SeveralCurrencies
from lightning_amer.processes.model import Model, names_of_assets, with_parts

NAMES = "process.names"
FIRST_OF_AXIS = {ASSETS: "process.spot", FACTORS: "process.mean_reversion"}  # plain lists follow its order

Change = Callable[[str, Any, Argument | None], Any]
"""Gives the new value of a list, from its field, its value and what its class declares of it."""


def aligned(process: Model, payoff: Contract) -> tuple[Model, Contract, list[str]]:
    """Return the two with every labelled argument in one order of the assets and of the factors, and any warnings."""
    warnings: list[str] = []
    for axis in (ASSETS, FACTORS):
        order = _Order(axis, process, payoff)
        if order.labels:
            process, payoff = _rebuilt(process, "process", order.applied), _rebuilt(payoff, "payoff", order.applied)
        warnings += order.warnings

    def of_part(_: str, part: Model) -> Model:
        order = _Order(FACTORS, part, payoff)
        warnings.extend(order.warnings)
        return _rebuilt(part, "process", order.applied) if order.labels else part

    return with_parts(process, of_part), _along_own_dates(payoff), warnings


class _Order:
    """The order of one axis: that of ``process.names``, or of the spots, or else of the first labelled argument."""

    def __init__(self, axis: str, process: Model, payoff: Contract) -> None:
        self.axis, self.warnings = axis, list[str]()
        lists = _lists_along(axis, process, payoff)
        self.named = {field: labels for field, value in lists.items() if (labels := _labels(value, field))}
        self.bare = next((field for field in lists if field not in self.named), None)
        self.leader, self.labels = "", list[Any]()
        names = specs.arguments(process).get("names") if axis == ASSETS else None
        self.source = NAMES  # as a message calls it
        if axis == ASSETS and isinstance(process, SeveralCurrencies):
            names, self.source = (names_of_assets(process) or [])[: process.underlying], "the underlying"
        if self.named and names is not None and arrays.row_labels(names) is None:
            self._follow_names(list(arrays.as_python(names)))
        # A file's names often stand alone, as a help to its reader. They lead only if there is something to match.
        by_pandas = [field for field in self.named if not isinstance(lists[field], arrays.NamedMatrix)]
        if by_pandas and not self.labels:
            self._follow(FIRST_OF_AXIS[axis] if FIRST_OF_AXIS[axis] in self.named else by_pandas[0])

    def _follow_names(self, names: list[Any]) -> None:
        """Take the order of the names, unless the labels are of another kind, such as tickers beside full names."""
        keys = set(map(arrays.label_key, names))
        if not any(arrays.label_key(label) in keys for labels in self.named.values() for label in labels):
            field, labels = next(iter(self.named.items()))
            if isinstance(labels[0], str) and not _by_position(labels):
                self.warnings.append(_matched_by_position(field, labels, self.source, names))
            return
        self.leader, self.labels = self.source, names
        places = arrays.places_of(names, self.named.get(first := FIRST_OF_AXIS[ASSETS], names))
        if self.bare and places and places != sorted(places):
            raise InputError(
                self.bare,
                f"it has no labels, and {first} is in another order than {NAMES}; put those two in one order.",
            )

    def _follow(self, leader: str) -> None:
        self.leader, self.labels = leader, self.named[leader]
        if leader == FIRST_OF_AXIS[self.axis]:
            return
        if positions := _by_position(self.labels):
            self.labels = positions
        elif self.bare:
            if other := next((field for field, labels in self.named.items() if labels != self.labels), None):
                bare = self.bare
                raise InputError(other, f"its labels differ from {leader}'s, and {bare} has none; label {bare} too.")
            self.warnings.append(f"{leader} has labels but {self.bare} has none, so the two were matched by position.")

    def applied(self, field: str, value: Any, argument: Argument | None) -> Any:
        """Return a list in this order. One that declares nothing, as a user's, is moved if it has the same labels."""
        labels = arrays.row_labels(value)
        if labels is None or (argument.axis if argument else ASSETS) != self.axis:
            return value
        if (places := arrays.places_of(self.labels, labels)) is not None:
            return value if places == sorted(places) else _taken(value, places)
        if field not in self.named:
            return value
        if self.leader == self.source and (positions := _by_position(labels)):
            return _taken(value, [labels.index(label) for label in positions])
        ours, theirs = ([*map(arrays.label_key, each)] for each in (self.labels, labels))
        is_misplaced = any(key != own and key in ours for key, own in zip(theirs, ours, strict=False))
        is_of_pandas = self.axis == ASSETS and self.leader != self.source and not isinstance(value, arrays.NamedMatrix)
        if is_misplaced or is_of_pandas:
            raise InputError(
                field, f"its labels {_few(labels)} are not those of {self.leader}, {_few(self.labels)}; match them."
            )
        self.warnings.append(_matched_by_position(field, labels, self.leader, self.labels))
        return value


def _matched_by_position(field: str, labels: list[Any], leader: str, order: list[Any]) -> str:
    return f"{field} has the labels {_few(labels)} and {leader} has {_few(order)}, so the two were matched by position."


def _lists_along(axis: str, process: Model, payoff: Contract) -> dict[str, Any]:
    """Return, by field, the arguments that have an item for each of several assets or factors."""
    found: dict[str, Any] = {}

    def note(field: str, value: Any, argument: Argument | None) -> Any:
        is_whole = axis == FACTORS or len(value) == getattr(process, "assets", 1)
        if argument and argument.axis == axis and len(value) > 1 and is_whole:
            found[field] = value
        return value

    _rebuilt(process, "process", note)
    _rebuilt(payoff, "payoff", note)
    return found


def _taken(value: Any, places: list[int]) -> Any:
    """Return the rows at ``places``. A square matrix gets its columns in the same order."""
    if isinstance(value, arrays.NamedMatrix):
        return arrays.NamedMatrix([[value[i][j] for j in places] for i in places], [value.names[i] for i in places])
    rows = value.iloc[places]
    columns = arrays.places_of(list(rows.index), arrays.column_labels(rows) or [])
    return rows if columns is None else rows.iloc[:, columns]


def _along_own_dates(payoff: Contract) -> Contract:
    """Return the payoff with each list that runs along another of its arguments, such as its dates, in that order."""
    arguments = specs.arguments(payoff)
    ordered = {
        name: along(arguments[name], arguments[argument.axis], f"payoff.{name}")
        for name, argument in declared(type(payoff)).items()
        if name in arguments and argument.axis in arguments.keys() - {ASSETS, FACTORS}
    }
    return specs.varied(payoff, **ordered) if any(ordered[name] is not arguments[name] for name in ordered) else payoff


def _labels(value: Any, field: str) -> list[Any] | None:
    """Return the names that an argument gives its items, if it gives any."""
    rows, columns = arrays.row_labels(value), arrays.column_labels(value)
    if rows and all(isinstance(label, datetime.date) for label in rows):
        raise InputError(
            field,
            "its labels are dates, but a list here has an item for each asset or factor; a curve is {times, values}.",
        )
    if rows and columns and arrays.are_names(rows) and arrays.are_names(columns):
        if not arrays.is_reordering(columns, rows):
            raise InputError(field, f"its columns {_few(columns)} are not its rows {_few(rows)}; match them.")
    elif (
        arrays.are_names(rows) != arrays.are_names(columns)
        and columns
        and not arrays.is_reordering(columns, rows or [])
    ):
        raise InputError(field, "only one of its axes has labels; give its rows and its columns the same ones.")
    return rows if arrays.are_names(rows) else None


def _by_position(labels: list[Any]) -> list[Any] | None:
    """Return labels such as 2, 0, 1 or spot_2, spot_1 in the order that they name; None for any others."""
    if arrays.is_reordering(labels, list(range(len(labels)))):
        return sorted(labels)
    by_name = {arrays.column_name(str(label)): label for label in labels}
    names = [f"spot_{i + 1}" for i in range(len(labels))]
    return [by_name[name] for name in names] if by_name.keys() == set(names) else None


def _rebuilt(value: Any, field: str, change: Change, argument: Argument | None = None) -> Any:
    """Pass each list among an object's arguments through ``change``. What does not change stays the same object."""
    if isinstance(value, specs.Recorded):
        arguments = specs.arguments(value)
        changed = _rebuilt(arguments, field, change, Argument(keys=declared(type(value))))
        return value if changed is arguments else specs.varied(value, **changed)
    keys = argument.keys if argument else None
    if isinstance(value, dict) and (keys is not None or "times" not in value):  # a curve runs along its own times
        items = {key: _rebuilt(item, f"{field}.{key}", change, (keys or {}).get(key)) for key, item in value.items()}
        return value if all(items[key] is value[key] for key in value) else items
    if keys and isinstance(value, list):
        mappings = [_rebuilt(item, f"{field}[{i}]", change, argument) for i, item in enumerate(value)]
        return value if all(new is old for new, old in zip(mappings, value, strict=True)) else mappings
    return change(field, value, argument) if values.is_list(value) else value


def _few(labels: Any) -> str:
    return f"({', '.join(map(str, labels[:6]))}{', ...' if len(labels) > 6 else ''})"
