"""The parts of a result that say what is decided: today, on each date, and with each number of rights."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any

from lightning_amer.bounds.certified import Certified
from lightning_amer.problem.problem import Problem, Switching
from lightning_amer.results.number_texts import (
    estimate_text,
    interval_decimals,
    interval_text,
    limit_text,
    moment,
    percentage,
    time_text,
    when_text,
)
from lightning_amer.results.part import Content, Part, ReportTable, given, valuation_date
from lightning_amer.results.reading import AN_INTERVAL, CERTIFIED, Reading, SummaryRow
from lightning_amer.results.terms import MONEY
from lightning_amer.risk import rights, switching
from lightning_amer.risk.by_date import expected_take
from lightning_amer.risk.decision_today import decision_today
from lightning_amer.risk.europeans import europeans
from lightning_amer.risk.outcomes import outcomes
from lightning_amer.risk.payments import expected_payments

SHOWN_RIGHTS = 5  # what fits on a few lines; the report and result.json have them all
MOST_ROWS = 64  # of a table; with more dates, the figure must do
NEVER = "\N{EN DASH}"
A_VOLUME = Reading("volume")


def _of_own_modes(compute: Callable[[Certified, Switching], Any]) -> Callable[[Certified], Any]:
    return given(lambda problem: problem.timetable.switching, compute)


def _by_date(result: Content, entry: dict[str, Any], name: str, text: Callable[[float, float], str]) -> list[list[str]]:
    """Return the rows of an ``entry`` that has times, values and errors."""
    texts = [name, *map(text, entry["value"], entry["stderr"])]
    return [list(row) for row in zip(_first_column(result, entry["times"]), texts, strict=True)]


def _first_column(result: Content, times: list[float]) -> list[str]:
    today = valuation_date(result)
    texts = [time_text(time, today) for time in times]
    if today and len(set(texts)) < len(texts):  # several fall on one day
        texts = [f"{moment(time, today):%Y-%m-%d %H:%M}" for time in times]
    return ["date" if today else "time", *texts]


def _decision_rows(decision: dict[str, Any], result: Content) -> Iterator[SummaryRow]:
    (low, high), event = decision["continuation"], result["labels"]["events"]["exercise"]
    event = "put" if decision.get("is_put") else event
    verdict = {"exercise": event, "too_close": "too close to tell"}.get(decision["action"], decision["action"])
    if decision.get("forced_by_call"):
        verdict = f"the issuer should call, which forces {event}"
    elif decision["action"] == "call":
        verdict = "the issuer should call"
    amounts = (event, decision["exercise_value"]), ("call", decision.get("call_value"))
    paid = (f"{name} pays {amount:.{interval_decimals(high - low)}f}" for name, amount in amounts if amount is not None)
    reading = Reading(MONEY, "follows from the row below", "today's decision")
    yield SummaryRow("today", "; ".join([verdict, *paid]), reading)
    yield SummaryRow("if held", interval_text(low, high), Reading(MONEY, CERTIFIED, "value if held"))


def _nomination_rows(nomination: dict[str, Any], _: Content) -> Iterator[SummaryRow]:
    yield SummaryRow("today", nomination["action"], Reading("", "the policy's", "today's nomination"))
    yield SummaryRow("", f"which gives up at most {limit_text(nomination['most_lost'])}", AN_INTERVAL)


def _volume_rows(volumes: dict[str, Any], _: Content) -> Iterator[SummaryRow]:
    verdict = "the terms were ROUNDED to it" if volumes["rounded"] else "nothing was rounded"
    yield SummaryRow("unit", f"{volumes['unit']:,.10g}; {verdict}", Reading("volume", "", "unit of volume"))


def event_names(result: Content) -> dict[str, str]:
    """Return the contract's own name for each event that its ``outcomes`` report.

    A contract with a principal often has no date on which to be called or to end early, so those are left out if they
    never happen.
    """
    entry = result["outcomes"]
    optional = ("exercise", "end") if entry["loss"] or result.get("timetable") else ()
    return {
        key: name
        for key, name in result["labels"]["events"].items()
        if entry[key] and (key not in optional or entry[key]["total"]["value"])
    }


def _outcome_rows(entry: dict[str, Any], result: Content) -> Iterator[SummaryRow]:
    for k, (key, name) in enumerate(event_names(result).items()):
        chance = f"{name} {percentage(**entry[key]['total'])}"
        yield SummaryRow("" if k else "chance of", chance, Reading("under the pricing measure"))
    yield SummaryRow("expected life", estimate_text(**entry["expected_life"]), Reading(""), "years")
    if call := entry["call_value"]:
        yield SummaryRow("issuer's call", estimate_text(**call), Reading(name="value of the issuer's call"))


def _outcome_tables(entry: dict[str, Any], result: Content) -> Iterator[ReportTable]:
    if len(entry["times"]) > MOST_ROWS:
        return
    names, (heading, *dates) = event_names(result), _first_column(result, entry["times"])
    rows = [[heading, *names.values()]]
    for i, date in enumerate(dates):
        rows.append([date, *(_chance(entry[key]["value"][i], entry[key]["stderr"][i]) for key in names)])
    rows[-1][0] += " (maturity)"
    rows.append(["in all", *(percentage(**entry[key]["total"]) for key in names)])
    note = (
        "Estimates of the chance, under the pricing measure, that the event comes on that date or since the row above. "
        "A dash marks a date on which it cannot come."
    )
    yield ReportTable("Chances by date", rows, note)


def _timetable_tables(entry: dict[str, Any], result: Content) -> Iterator[ReportTable]:
    (heading, *dates), today = _first_column(result, entry["times"]), valuation_date(result)
    rows = [[heading, "fixings", "events", "paid", "expected payment", "present value"]]
    for i, date in enumerate(dates):
        amounts = (
            estimate_text(entry[key]["value"][i], entry[key]["stderr"][i])
            for key in ("expected_payment", "present_value")
        )
        paid = ", ".join(time_text(time, today) for time in entry["paid"][i])
        rows.append([date, f"{entry['fixings'][i]:,}", ", ".join(entry["events"][i]), paid, *amounts])
    note = (
        "The fixings are those since the row above. The payments are estimates under the pricing measure, with any "
        "exercise or call. Their present values add up to the price, less what was fixed by today."
    )
    yield ReportTable("Timetable", rows, note)


def _chance(value: float, stderr: float) -> str:
    return percentage(value, stderr) if value or stderr else NEVER


def _european_rows(entry: dict[str, list[float]], result: Content) -> Iterator[SummaryRow]:
    value, stderr, time = max(zip(entry["value"], entry["stderr"], entry["times"], strict=True))
    expiry = when_text(time, valuation_date(result))
    yield SummaryRow("best European", f"{estimate_text(value, stderr)}, expiring {expiry}")


def _european_tables(entry: dict[str, list[float]], result: Content) -> Iterator[ReportTable]:
    if len(entry["times"]) <= MOST_ROWS:
        note = "Estimates of today's value of the contract if it could be exercised on that date alone."
        yield ReportTable("Co-terminal Europeans", _by_date(result, entry, f"value, {MONEY}", estimate_text), note)


def _expected_take(certified: Certified) -> dict[str, Any] | None:
    if rights.several_rights(certified.problem):
        return expected_take(certified)
    return _of_own_modes(switching.expected_volume)(certified)


def _take_rows(take: dict[str, Any], result: Content) -> Iterator[SummaryRow]:
    reading = A_VOLUME if result["volumes"] else Reading("takes")
    yield SummaryRow("expected take", f"{estimate_text(**take['total'])} in all", reading)


def _take_tables(take: dict[str, Any], result: Content) -> Iterator[ReportTable]:
    if len(take["times"]) > MOST_ROWS:
        return
    if result["volumes"]:
        note = "Estimates of the mean volume on that date, under the pricing measure."
        yield ReportTable("Expected take by date", _by_date(result, take, "volume", estimate_text), note)
    else:
        note = "Estimates of the chance, under the pricing measure, of a take on that date."
        yield ReportTable("Expected take by date", _by_date(result, take, "chance", percentage), note)


def _inventory_rows(stock: dict[str, list[float]], result: Content) -> Iterator[SummaryRow]:
    by_date = list(zip(stock["value"], stock["stderr"], stock["times"], strict=True))
    for name, word, pick in (("mean inventory", "highest", max), ("", "lowest", min)):
        value, stderr, time = pick(by_date)
        when = when_text(time, valuation_date(result))
        yield SummaryRow(name, f"{word} {estimate_text(value, stderr)}, {when}", A_VOLUME)


def _inventory_tables(stock: dict[str, list[float]], result: Content) -> Iterator[ReportTable]:
    shown = {key: _thinned(each) for key, each in stock.items()}
    note = "Estimates of the mean inventory after that date's decision, under the pricing measure."
    yield ReportTable("Expected inventory", _by_date(result, shown, "volume", estimate_text), note)


def _thinned(rows: list[Any]) -> list[Any]:
    """Return as many evenly spaced rows as a table may have, of which the last is always one."""
    return rows[:: -math.ceil(len(rows) / MOST_ROWS)][::-1]


def _intervals_by_rights(values: dict[str, list[Any]]) -> list[tuple[int, str]]:
    return list(zip(values["rights"], map(interval_text, values["low"], values["high"]), strict=True))


def _rights_rows(values: dict[str, list[Any]], _: Content) -> Iterator[SummaryRow]:
    fewer = _intervals_by_rights(values)[:-1]
    stride = math.ceil(len(fewer) / SHOWN_RIGHTS) or 1
    for count, text in fewer[stride - 1 :: stride]:
        yield SummaryRow("with 1 right" if count == 1 else f"with {count} rights", text, AN_INTERVAL)


def _rights_tables(values: dict[str, list[Any]], _: Content) -> Iterator[ReportTable]:
    rows = [[str(count), text] for count, text in _thinned(_intervals_by_rights(values))]
    note = "Each interval is certified. It is for today's value with so many rights left, the others having been taken."
    yield ReportTable("Value by rights", [["rights", f"interval, {MONEY}"], *rows], note)


_outcome = functools.partial(Part, asked_by="outcomes")
VOLUMES = Part("volumes", _of_own_modes(switching.volumes), _volume_rows)
DECISION_TODAY = Part("decision_today", decision_today, _decision_rows)
NOMINATION = Part("nomination", _of_own_modes(switching.nomination), _nomination_rows)
OUTCOMES = _outcome("outcomes", outcomes, _outcome_rows, _outcome_tables, place=1)
TIMETABLE = _outcome("timetable", given(Problem.listed_events, expected_payments), tables=_timetable_tables, place=7)
BY_RIGHTS = _outcome("by_rights", given(rights.several_rights, rights.by_rights), _rights_rows, _rights_tables, place=2)
EXPECTED_TAKE = _outcome("expected_take", _expected_take, _take_rows, _take_tables, place=3)
EXPECTED_INVENTORY = _outcome(
    "expected_inventory", _of_own_modes(switching.expected_inventory), _inventory_rows, _inventory_tables, place=4
)
EUROPEANS = _outcome("europeans", europeans, _european_rows, _european_tables, place=5)
MODE_CHANCES = _outcome("mode_chances", _of_own_modes(switching.mode_chances))
