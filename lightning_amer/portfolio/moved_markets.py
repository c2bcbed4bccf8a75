"""What a scenario's market must share with today's, and what a contract keeps of today's."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from lightning_amer.contracts.contract import Contract
from lightning_amer.contracts.exercise import Exercise
from lightning_amer.inputs.errors import InputError
from lightning_amer.problem.resolution import resolved
from lightning_amer.processes.interfaces import SeveralCurrencies
from lightning_amer.processes.model import Model, names_of_assets


def checked_scenarios(process: Model, moved: Any) -> dict[str, Model]:
    """Return the argument that has the moved markets by name, if they are like today's ``process``."""
    if not isinstance(moved, Mapping) or not moved:
        raise InputError("scenarios", "expected a dict with at least one moved process, each under its name.")
    for name, other in (("today", process), *moved.items()):
        if not isinstance(other, Model):
            raise InputError(f"scenario {name}", f"expected a lightning_amer.Process, but got {type(other).__name__}.")
        require_same_assets(process, other, str(name))
    if len({str(name) for name in moved}) < len(moved):
        raise InputError("scenarios", "two have names that read the same; rename one.")
    return {str(name): other for name, other in moved.items()}


def require_same_assets(process: Model, other: Model, name: str) -> None:
    """Refuse a scenario's market whose assets are not today's, in today's order."""
    ours, theirs = names_of_assets(process), names_of_assets(other)
    if other.assets != process.assets or (ours and theirs and ours != theirs):
        raise InputError(f"scenario {name}", "its assets are not those of today's market; give the same, in one order.")
    if len({each.domestic_currency for each in (process, other) if isinstance(each, SeveralCurrencies)}) > 1:
        raise InputError(f"scenario {name}", "its first currency is not today's; give the same, in one order.")


def with_levels_pinned(
    process: Model, payoff: Contract, exercise: Exercise, moved: Mapping[str, Model]
) -> tuple[Contract, list[str]]:
    """Return the contract as it is struck today, so that no scenario strikes it again, and any warning about that."""
    parts = resolved(process, payoff, exercise)
    is_binding = any(
        "bind_to" in vars(cls) or "remember" in vars(cls)
        for cls in type(payoff).__mro__
        if not cls.__module__.startswith("lightning_amer.")
    )
    moves_spots = any(not each.spot.equal(process.spot) for each in moved.values())
    warning = (
        f"{type(payoff).__name__} is bound to each scenario's market afresh. If its bind_to or remember sets a level "
        "from today's spots, that level moves with them; pass it as an argument instead."
    )
    return parts.payoff.with_levels_pinned(parts.process, exercise.valuation_date), [warning] * (
        is_binding and moves_spots
    )
