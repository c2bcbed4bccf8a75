"""The report: one HTML file with nothing to fetch and nothing to run."""

from __future__ import annotations

import base64
import datetime
import html
import io
import math
from collections.abc import Callable, Iterable

import numpy as np
import yaml
from matplotlib.image import imsave

from lightning_amer.inputs.values import DAYS_IN_YEAR
from lightning_amer.results.result import Result
from lightning_amer.results.summary import (
    curve_risks,
    estimate_text,
    event_names,
    percentage,
    summary_rows,
    values_by_rights,
)

CONTRACT_CHARACTERS = 20_000
MOST_ROWS = 64
_PAGE = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{title}</title>
<style>
body {{ font: 15px/1.45 system-ui, sans-serif; color: #1a202c; max-width: 1280px; margin: 1.5em auto; padding: 0 1em }}
.columns {{ display: grid; grid-template-columns: repeat(auto-fit, minmax(min(480px, 100%), 1fr)); gap: 0 2em }}
h2 {{ font-size: 1.1em; border-bottom: 1px solid #cbd5e0 }} img {{ width: 100%; max-width: 620px }}
th {{ text-align: left; font-weight: 600; white-space: nowrap; vertical-align: top }} th, td {{ padding: 0 1.2em 0 0 }}
pre {{ white-space: pre-wrap; overflow-wrap: anywhere; margin: 0; font-size: 13px }} p {{ color: #4a5568 }}
.warning {{ color: #7b341e; background: #fffaf0; border-left: 4px solid #dd6b20; padding: 0.4em 0.8em }}
</style></head><body>
<h1>{title}</h1>
{warnings}
<div class="columns"><div><h2>Result</h2>{summary}</div><div><h2>Contract</h2><pre>{contract}</pre></div></div>
<h2>Figures</h2><div class="columns">{images}</div>
{tables}
<p>The interval holds the value for the listed exercise dates with {confidence:g}% confidence. {footer}</p>
</body></html>
"""
_CURVE_MOVES = {
    "dv01": "the rate quoted at that point alone rises by one basis point",
    "forward_delta": "the forward price of the period that ends at that point alone rises by 1",
}
_ERRORS = {
    "total_error": "total, trading shares",
    "worst_error": "worst, trading shares",
    "martingale_total_error": "total, with untradable terms",
    "martingale_worst_error": "worst, with untradable terms",
}


def page(result: Result, images: dict[str, np.ndarray]) -> str:
    """Return the report. All text passes through ``html.escape``."""
    process, payoff = (result.contract[name]["class_path"].rpartition(".")[2] for name in ("process", "payoff"))
    contract = yaml.safe_dump(result.contract, sort_keys=False, default_flow_style=None, allow_unicode=True, width=999)
    if len(contract) > CONTRACT_CHARACTERS:
        contract = f"{contract[:CONTRACT_CHARACTERS]}\n... (the rest is in result.json)"
    versions = ", ".join(f"{name} {version}" for name, version in result.versions.items())
    return _PAGE.format(
        title=html.escape(f"{payoff} under {process}"),
        warnings="".join(f'<p class="warning">Warning: {html.escape(text)}</p>' for text in result.warnings),
        confidence=100 * result.confidence,
        summary=_table(summary_rows(result.to_dict())),
        contract=html.escape(contract),
        images="".join(f'<img alt="{html.escape(title)}" src="{_embedded(image)}">' for title, image in images.items()),
        tables="".join(table(result) for table in (_outcomes, _by_rights, _takes, _europeans, _curve_risk, _hedge)),
        footer=html.escape(f"Seed {result.seed}; {result.paths['lower_bound']:,} paths; {versions}."),
    )


def _outcomes(result: Result) -> str:
    """Return the chances by date. With very many dates, the figure must do."""
    if not (outcomes := result.outcomes) or len(outcomes["times"]) > MOST_ROWS:
        return ""
    names = event_names(result.to_dict())
    today = result.contract["exercise"]["valuation_date"]
    rows = [["date" if today else "years", *names.values()]]
    for i, time in enumerate(outcomes["times"]):
        chances = (percentage(outcomes[key]["value"][i], outcomes[key]["stderr"][i]) for key in names)
        rows.append([_day(today, time) if today else f"{time:.4g}", *chances])
    rows.append(["in all", *(percentage(**outcomes[key]["total"]) for key in names)])
    note = "Each is the chance, under the pricing measure, that it happens at that time or since the row above."
    return f"<h2>Chances by date</h2>{_table(rows)}<p>{note}</p>"


def _by_rights(result: Result) -> str:
    if not (values := values_by_rights(result.to_dict())):
        return ""
    shown = values[:: -math.ceil(len(values) / MOST_ROWS)][::-1]
    rows = [["rights", "interval"], *([str(count), text] for count, text in shown)]
    note = "Each interval holds today's value with so many rights left, as if the others had been taken."
    return f"<h2>Value by rights</h2>{_table(rows)}<p>{note}</p>"


def _takes(result: Result) -> str:
    if not (take := result.expected_take) or len(take["times"]) > MOST_ROWS:
        return ""
    note = "Each is the chance, under the pricing measure, of a take on that date."
    return f"<h2>Expected take by date</h2>{_by_date(result, take, 'chance', percentage)}<p>{note}</p>"


def _by_date(result: Result, entry: dict[str, list[float]], name: str, text: Callable[[float, float], str]) -> str:
    """Return the table of an ``entry`` that has times, values and errors."""
    today = result.contract["exercise"]["valuation_date"]
    rows = [["date" if today else "years", name]]
    for time, value, stderr in zip(entry["times"], entry["value"], entry["stderr"], strict=True):
        rows.append([_day(today, time) if today else f"{time:.4g}", text(value, stderr)])
    return _table(rows)


def _europeans(result: Result) -> str:
    if not (europeans := result.europeans) or len(europeans["times"]) > MOST_ROWS:
        return ""
    note = "Each is today's value of the contract if it could be exercised on that date alone."
    return f"<h2>Co-terminal Europeans</h2>{_by_date(result, europeans, 'value', estimate_text)}<p>{note}</p>"


def _curve_risk(result: Result) -> str:
    for name, move in _CURVE_MOVES.items():
        if points := curve_risks(result.to_dict(), name):
            rows = [["point", name], *([point, estimate_text(value, stderr)] for point, value, stderr in points)]
            return f"<h2>Curve risk</h2>{_table(rows)}<p>Each is the change of value when {move}.</p>"
    return ""


def _day(today: str, time: float) -> str:
    """Return the ISO date that lies ``time`` years after the ISO date ``today``."""
    seconds = round(time * DAYS_IN_YEAR * 86_400)
    return (datetime.datetime.fromisoformat(today) + datetime.timedelta(seconds=seconds)).date().isoformat()


def _hedge(result: Result) -> str:
    if not result.hedge:
        return ""
    rows = [["", "mean", "S.D.", *(f"{float(level):.1%}" for level in result.hedge["total_error"]["quantiles"])]]
    for key, name in _ERRORS.items():
        error = result.hedge[key]
        rows.append([name, *(f"{x:.3g}" for x in (error["mean"], error["std"], *error["quantiles"].values()))])
    return f"<h2>Hedging errors</h2>{_table(rows)}"


def _table(rows: Iterable[Iterable[str]]) -> str:
    escaped = ([html.escape(cell) for cell in row] for row in rows)
    return (
        "<table>"
        + "".join(f"<tr><th>{row[0]}</th><td>{'</td><td>'.join(row[1:])}</td></tr>" for row in escaped)
        + "</table>"
    )


def _embedded(image: np.ndarray) -> str:
    buffer = io.BytesIO()
    imsave(buffer, image, format="png", pil_kwargs={"compress_level": 3})
    return f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"
