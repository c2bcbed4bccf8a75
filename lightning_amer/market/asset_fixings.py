"""The ``fixings`` of a model of assets: past closes, and the fixings of any index of rates that a contract reads."""

from __future__ import annotations

from typing import Any

from lightning_amer.inputs import values
from lightning_amer.inputs.account import Account
from lightning_amer.inputs.errors import InputError
from lightning_amer.market.closes import CLOSE, Closes, read_closes
from lightning_amer.market.fixings import FIELD, as_plain_fixings
from lightning_amer.market.indices import find_index
from lightning_amer.market.schedules import bare_day
from lightning_amer.market.sources import names_file


def as_plain_closes(given: Any) -> tuple[Any, list[Account]]:
    """Return the argument as ``{name: {date: value}}``, and the account of each file."""
    if given is None or (isinstance(given, dict) and not given):
        return given, []
    if isinstance(given, dict) and all(map(values.is_date, given)):
        given = {CLOSE: given}
    if not isinstance(given, dict) or names_file(given):
        closes, accounts = read_closes(given, FIELD)
        return _by_name(closes), accounts
    plain, accounts = dict[str, Any](), []
    for name, item in given.items():
        if find_index(name):
            found, read = as_plain_fixings({name: item})
        elif isinstance(item, dict) and not names_file(item):
            found, read = {name: item}, []
        else:
            closes, read = read_closes(item, f"{FIELD}.{name}")
            columns = Closes(closes, [str(name)], 1, f"{FIELD}.{name}")
            known = {day: columns.known_on(day) for day in closes["dates"]}
            found = {name: {day: prices[0] for day, prices in known.items() if prices}}
            read = [each._replace(warnings=(*each.warnings, *columns.warnings)) for each in read]
        plain |= found
        accounts += read
    return plain, accounts


def _by_name(closes: dict[str, Any]) -> dict[str, dict[str, float]]:
    rows = list(zip(closes["dates"], closes["prices"], strict=True))
    return {name: {day: row[k] for day, row in rows if row[k] is not None} for k, name in enumerate(closes["names"])}


def split_fixings(plain: Any, names: list[str] | None, assets: int) -> tuple[Closes | None, dict[str, Any]]:
    """Return the closes of a model's assets, and the fixings of the indices, from :func:`as_plain_closes`."""
    of_indices = {name: days for name, days in (plain or {}).items() if find_index(name)}
    columns = {}
    for name, days in (plain or {}).items():
        if name not in of_indices:
            field = f"{FIELD}.{name}"
            by_day = {bare_day(values.as_date(day, field)).isoformat(): price for day, price in days.items()}
            if len(by_day) < len(days):
                raise InputError(field, "it has one day twice; keep one price for each.")
            columns[str(name)] = {day: values.number(price, f"{field}.{day}") for day, price in by_day.items()}
    dates = sorted({day for column in columns.values() for day in column})
    if not dates:
        return None, of_indices
    prices = [[column.get(day) for column in columns.values()] for day in dates]
    return Closes({"dates": dates, "names": [*columns], "prices": prices}, names, assets, FIELD), of_indices
