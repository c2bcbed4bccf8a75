"""One number among the arguments of a process, a payoff or an exercise, named as a config names it."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from lightning_amer.inputs import arrays, specs, values
from lightning_amer.inputs.declarations import Argument, Unit, declared
from lightning_amer.inputs.errors import InputError, suggestion
from lightning_amer.inputs.written import is_percentage

SECTIONS = ("process", "payoff", "exercise")
PERCENTAGES = (Unit.RATE, Unit.YIELD, Unit.VOLATILITY, Unit.FRACTION)
USUAL_SIZES = {Unit.RATE: 0.02, Unit.YIELD: 0.02, Unit.VOLATILITY: 0.1, Unit.FRACTION: 0.5, Unit.NUMBER: 0.5}


class Key:
    """A ``name`` such as ``payoff.strike`` or ``payoff.calls[0].price``, within the three ``parts`` of a problem.

    Attributes:
        given: The number that stands there, or None if the key is not set.
    """

    def __init__(self, name: Any, parts: Mapping[str, Any]) -> None:
        self.name, self._unit = str(name).strip(), None
        self._section, *path = (step for step in re.split(r"[.\[\]]+", self.name) if step not in ("", "init_args"))
        if self._section not in SECTIONS or not path:
            raise InputError(
                "key",
                f"expected a key of the process, the payoff or the exercise, such as payoff.strike, but got {name!r}.",
            )
        self._part, self._path = parts[self._section], list[Any]()
        found, argument = self._part, Argument()
        for step in path:
            place, inside = self._place(step, found), _items(found)
            if isinstance(found, specs.Recorded):
                argument = declared(type(found)).get(place, Argument())
            elif argument.keys:
                argument = argument.keys.get(place, argument)
            self._path.append(place)
            found = inside[place]
        self._unit, self._has_sign = argument.unit, is_percentage(found)
        self.given = None if found is None else self._number(found)

    def _place(self, step: str, container: Any) -> Any:
        """Return the name or the index in a ``container`` that one step of the key stands for."""
        items, within = _items(container), ".".join([self._section, *map(str, self._path)])
        if isinstance(items, dict):
            names = {str(name): name for name in items}
            if step not in names:
                raise InputError("key", f"{within} has no {step}; {suggestion(step, names)}")
            return names[step]
        if not isinstance(items, list):
            raise InputError("key", f"{within} is a single value, and has no {step}; end the key there.")
        if not step.isdigit() or int(step) >= len(items):
            raise InputError("key", f"{within} is a list; name an item, from [0] to [{len(items) - 1}].")
        return int(step)

    def _number(self, found: Any) -> float:
        number = values.as_number(found)
        if isinstance(found, bool) or number is None:
            raise InputError("key", f"{self.name} is not one number{self._advice(_items(found))}.")
        return float(number)

    def _advice(self, items: Any) -> str:
        if isinstance(items, list):
            return f"; name an item, as in {self.name}[0], or give it a single value"
        return (
            f"; name a number inside it, under one of {', '.join(map(str, items))}" if isinstance(items, dict) else ""
        )

    def size(self, value: float) -> float:
        """Return a change of the key that would be large, near a ``value``. It scales the steps of a search."""
        usual = USUAL_SIZES.get(self._unit) if self._unit else None
        # A volatility has no least size, since 1% is usual for a rate and 20% for a share.
        if usual and self._unit is not Unit.VOLATILITY:
            return max(abs(value), usual)
        return abs(value) or usual or 1.0

    @property
    def is_percentage(self) -> bool:
        """Whether its values are best shown as percentages."""
        return self._has_sign or self._unit in PERCENTAGES

    def text(self, value: float) -> str:
        """Return a value as a message shows it."""
        return f"{100 * value:.5g}%" if self.is_percentage else f"{value:.6g}"

    def at(self, value: float) -> dict[str, Any]:
        """Return the part that holds the key, by its section's name, with this ``value`` there."""
        needs_sign = self._has_sign or (self._unit in PERCENTAGES and abs(value) >= 1)
        return {self._section: _replaced(self._part, self._path, f"{100 * value!r}%" if needs_sign else value)}


def _items(container: Any) -> Any:
    if isinstance(container, specs.Recorded):
        return specs.arguments(container)
    return list(arrays.as_python(container)) if values.is_list(container) else container


def _replaced(container: Any, path: list[Any], value: Any) -> Any:
    if not path:
        return value
    items = _items(container).copy()
    items[path[0]] = _replaced(items[path[0]], path[1:], value)
    if isinstance(container, specs.Recorded):
        return specs.varied(container, **{path[0]: items[path[0]]})
    return items
