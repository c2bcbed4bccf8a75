"""Percent signs, and basis points, on arguments that are no rates or shares. The declared unit alone decides."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from lightning_amer.contracts.contract import Contract
from lightning_amer.inputs import values
from lightning_amer.inputs.declarations import AMOUNTS, RELATIVE, Argument, Given, Unit, declared, is_declared
from lightning_amer.inputs.errors import refuse_slip
from lightning_amer.inputs.written import is_percentage, text_of
from lightning_amer.processes.model import Model


def meaningless_percentages(arguments: Iterable[Given]) -> Iterator[str]:
    """Refuse a percentage where the unit, such as a volume, has nothing of which it could be a share."""
    for given in arguments:
        if (
            given.unit is None
            or given.unit in (*RELATIVE, *AMOUNTS, Unit.STATEMENTS)
            or not is_declared(type(given.owner))
        ):
            continue
        if (value := next(filter(is_percentage, given.numbers()), None)) is not None:
            yield refuse_slip(
                given.field,
                f"{text_of(value)} would be read as {values.number(value, given.field):g}, since this is "
                f"{given.unit.value} and not a share of anything; give the number itself.",
            )


def amounts_as_shares(arguments: list[Given], process: Model) -> Iterator[str]:
    """Check prices and money. A percentage is right only where all is measured against 1, as with a spot of 100%."""
    amounts = [given for given in arguments if given.unit in AMOUNTS]
    levels = [given for given in amounts if _is_level(given)]
    is_spot_percentage = any(is_percentage(value) for given in levels for value in given.numbers())
    for given in amounts:
        if is_declared(type(given.owner)) and not _is_level(given):
            yield from _amount_as_a_share(given, process, is_spot_percentage)


def _is_level(given: Given) -> bool:
    """Tell whether an argument is the spot or the forward, against which the other prices are measured."""
    return given.unit is Unit.PRICE and (
        given.field == f"process.{given.name}" or (given.name == "spot" and isinstance(given.owner, Model))
    )


def _amount_as_a_share(given: Given, process: Model, is_spot_percentage: bool) -> Iterator[str]:
    owner, spot = given.owner, process.spot
    usual = owner._usual_size(given.name, spot) if isinstance(owner, Contract) else None
    whole = usual or (spot.median().item() if len(spot) else None)
    if given.unit is Unit.MONEY:
        whole = getattr(owner, "notional", whole)
    if is_percentage(given.value) and declared(type(owner)).get(given.name, Argument()).takes_percentage:
        return
    for value in given.numbers():
        number = values.as_number(value) or 0
        if is_percentage(value) and number and whole and abs(whole - 1) > 1e-9:
            if is_spot_percentage and whole < 5:
                continue
            problem = (
                f"{text_of(value)} would be read as {number:g} in money, and not as a share of {whole:g}; "
                f"give the amount itself, such as {number * whole:.6g}."
            )
            yield f"{given.field}: {problem}" if 0.5 <= whole <= 2 else refuse_slip(given.field, problem)
            return
        if given.unit is not Unit.PRICE or not usual:
            continue
        if 0.3 <= number <= 2 and usual >= 10:
            yield f"{given.field} is {number:g} beside a spot of {usual:g}. It is a price, and not a share of the spot."
            return
        if is_spot_percentage and number > 10 * usual:
            yield f"{given.field} is {number:g}, but process.spot is written as a percentage, and so is {usual:g}."
            return
