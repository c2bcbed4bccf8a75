"""The past closes of the shares and the exchange rates in a market of several currencies."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from lightning_amer.inputs.errors import InputError
from lightning_amer.market.asset_fixings import split_fixings
from lightning_amer.market.closes import CLOSE, Closes
from lightning_amer.market.fixings import FIELD
from lightning_amer.market.indices import find_index
from lightning_amer.processes.cross_asset.parts import Parts
from lightning_amer.processes.cross_asset.scope import price_named
from lightning_amer.runtime.constants import OnHost


class History(OnHost):
    """Matches the ``plain`` closes, ``{name: {date: price}}``, to a market's prices. Any of those may have none."""

    def __init__(self, parts: Parts, plain: dict[Any, Any] | None) -> None:
        self._by_name: dict[str, Any] = {}
        unused = []
        for written, days in (plain or {}).items():
            field = f"{FIELD}.{written}"
            if index := find_index(written):
                raise InputError(
                    field, f"an index's fixings go with its curve, in process.rates.{index.currency}.fixings."
                )
            if written == CLOSE and len(parts.prices) == 1:
                written = next(iter(parts.prices))
            try:
                name = price_named(parts, str(written), field)
            except InputError:
                unused.append(str(written))
                continue
            if self._by_name.setdefault(name, days) is not days:
                raise InputError(field, f"the closes of {name} are there twice; keep one.")
        self.warnings = [
            f"{FIELD}: the market has no share and no quoted exchange rate for {', '.join(unused[:40])}, so those "
            f"closes are not used. It has {', '.join(list(parts.prices)[:40]) or 'none'}."
            for _ in unused[:1]
        ]

    def closes(self, names: Sequence[str]) -> Closes | None:
        """Return those of some prices, in that order, if there are any."""
        return split_fixings({name: self._by_name.get(name, {}) for name in names}, list(names), len(names))[0]
