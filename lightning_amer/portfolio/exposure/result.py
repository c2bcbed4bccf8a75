"""A netting set's exposure: as plain data, as a table, as a few lines of text, and as a page."""

from __future__ import annotations

import datetime
import os
from collections.abc import Iterator
from typing import Any

from matplotlib.figure import Figure

from lightning_amer.inputs import files
from lightning_amer.inputs.errors import writing
from lightning_amer.inputs.values import DAYS_IN_YEAR
from lightning_amer.portfolio.exposure.profile import SIDES
from lightning_amer.portfolio.exposure.report import (
    change_in_words,
    changes_in,
    exposure_page,
    profile,
    why_not_certified,
)
from lightning_amer.portfolio.frames import Rows, Tabular
from lightning_amer.results import markup
from lightning_amer.results.number_texts import estimate_text, interval_text, time_text


class Exposure(Tabular):
    """A netting set's profile. docs/reference/results.md describes its entries."""

    def rows(self) -> Rows:
        """Return a row for each date of the whole set, and then of each trade."""
        content, rows = self._content, []
        for trade, entries in [(None, content), *content["by_trade"].items()]:
            for k, time in enumerate(content["times"]):
                row = {"trade": trade, "time": time} | ({"date": content["dates"][k]} if content["dates"] else {})
                for side in SIDES:
                    row |= {f"{side}_{end}".removesuffix("_value"): each[k] for end, each in entries[side].items()}
                pfe = entries.get("pfe")
                row |= {"pfe": pfe and pfe["value"][k], "pfe_stderr": pfe and pfe["stderr"][k]}
                rows.append(row | {"certified": entries.get("certified", trade not in content["american"])})
        return rows

    def changes(self) -> Rows:
        """Return a row for each change of the CVA or the DVA: by hazard rate, by new trades and by scenario."""
        return list(changes_in(self._content))

    def figures(self) -> dict[str, Figure]:
        """Return the report's figure, by its title."""
        return {"Exposure": profile("Exposure", self._content, self._today)}

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the peaks, the adjustments, and the figure and the table by date, as one HTML file."""
        page = exposure_page({"of these trades": self._content}, self._content["warnings"], self._today, [])
        with writing(path):
            files.write_text(path, page)

    def __repr__(self) -> str:
        lines = [f"{name:<10}{text}" if len(name) < 10 else f"{name}: {text}" for name, text in self._summary()]
        return "\n".join([*lines, *self._notes(), *(f"warning: {text}" for text in self._content["warnings"])])

    def _repr_html_(self) -> str:
        table = markup.table(self._summary(), has_header=False)
        return markup.fragment(table, self._content["warnings"], " ".join(self._notes()))

    @property
    def _today(self) -> datetime.date | None:
        if not (dates := self._content["dates"]):
            return None
        days = int(self._content["times"][0] * DAYS_IN_YEAR + 1e-3)
        return datetime.date.fromisoformat(dates[0]) - datetime.timedelta(days)

    def _summary(self) -> Iterator[tuple[str, str]]:
        content = self._content

        def when(peak: dict[str, Any]) -> str:
            return peak["date"] or time_text(peak["time"], None)

        for side, adjustment in SIDES.items():
            peak = content["peaks"][side]
            yield f"peak {side.upper()}", f"{interval_text(peak['low'], peak['high'])}, at {when(peak)}"
            if found := content[adjustment]:
                yield adjustment.upper(), interval_text(found["low"], found["high"])
        peak = content["peaks"]["pfe"]
        yield "peak PFE", f"{estimate_text(peak['value'], peak['stderr'])}, at {when(peak)}"
        for row in self.changes():
            text = row["withheld"] or interval_text(row["low"], row["high"])
            yield f"change of {row['figure']} {change_in_words(row)}", text

    def _notes(self) -> Iterator[str]:
        content = self._content
        if content["currency"]:
            yield f"Amounts are in {content['currency']}."
        standing = "certified" if content["certified"] else why_not_certified(content)
        yield f"These {100 * content['confidence']:g}% intervals are {standing}."
