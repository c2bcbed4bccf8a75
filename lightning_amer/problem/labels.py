"""Matching the assets of a process and a payoff by their pandas labels."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from lightning_amer.contracts.payoff import Payoff
from lightning_amer.inputs import arrays, specs, values
from lightning_amer.inputs.errors import InputError
from lightning_amer.processes.process import Process

PER_ASSET = ("spot", "volatility", "dividend_yield", "correlation", "amount", "fraction", "weights", "initial")
BY_TIME = ("times", "values", "spots", "strikes", "implied", "observations", "coupon_dates", "autocall")


def aligned(process: Process, payoff: Payoff) -> tuple[Process, Payoff, list[str]]:
    """Return the two with every labelled argument in one order of the assets, and any warning.

    The order is that of the spots, or else of the first argument that has labels. Plain lists are taken to follow it.
    """
    found: dict[str, Any] = {}

    def note(field: str, value: Any) -> Any:
        if field.rpartition(".")[2] in PER_ASSET and len(value) == getattr(process, "assets", 1) > 1:
            found[field] = value
        return value

    _rebuilt(process, "process", note)
    _rebuilt(payoff, "payoff", note)
    named = {field: labels for field, value in found.items() if (labels := _asset_labels(value, field))}
    if not named:
        return process, payoff, []
    leader = "process.spot" if "process.spot" in named else next(iter(named))
    order, positions = named[leader], _by_position(named[leader])
    warnings = []
    if leader != "process.spot" and positions:
        order = positions
    elif leader != "process.spot" and (bare := next((field for field in found if field not in named), None)):
        if other := next((field for field, labels in named.items() if labels != order), None):
            raise InputError(other, f"its labels differ from {leader}'s, and {bare} has none; label {bare} too.")
        warnings.append(f"{leader} has labels but {bare} has none, so the two were matched by position.")

    def reordered(field: str, value: Any) -> Any:
        labels = arrays.row_labels(value)
        if labels is not None and labels != order and arrays.is_reordering(labels, order):
            is_square = arrays.is_reordering(arrays.column_labels(value) or [], order)
            return value.loc[order, order] if is_square else value.loc[order]
        if field in named and labels != order and arrays.are_names(labels):
            raise InputError(field, f"its labels {_few(labels)} are not those of {leader}, {_few(order)}; match them.")
        return value

    return _rebuilt(process, "process", reordered), _rebuilt(payoff, "payoff", reordered), warnings


def _asset_labels(value: Any, field: str) -> list[Any] | None:
    """Return the names that an argument gives its assets, if it gives any."""
    rows, columns = arrays.row_labels(value), arrays.column_labels(value)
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


def _rebuilt(value: Any, field: str, change: Callable[[str, Any], Any]) -> Any:
    """Pass each list among an object's arguments through ``change``. What does not change stays the same object."""
    if isinstance(value, specs.Recorded):
        arguments = specs.arguments(value)
        changed = _rebuilt(arguments, field, change)
        return value if changed is arguments else specs.varied(value, **changed)
    if isinstance(value, dict):
        items = {
            key: item if key in BY_TIME else _rebuilt(item, f"{field}.{key}", change) for key, item in value.items()
        }
        return value if all(items[key] is value[key] for key in value) else items
    if field == "process.dividends" and isinstance(value, list):
        dividends = [_rebuilt(item, f"{field}[{i}]", change) for i, item in enumerate(value)]
        return value if all(new is old for new, old in zip(dividends, value, strict=True)) else dividends
    return change(field, value) if values.is_list(value) else value


def _few(labels: Any) -> str:
    return f"({', '.join(map(str, labels[:6]))}{', ...' if len(labels) > 6 else ''})"
