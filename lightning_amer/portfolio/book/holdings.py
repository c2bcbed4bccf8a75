"""A book's priced positions, and what adds up over them: values, risks, and the decisions that are due."""

from __future__ import annotations

import collections
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from lightning_amer.bounds.settings import Valuation
from lightning_amer.contracts.exercise import Exercise
from lightning_amer.kernel.interval import Interval, total
from lightning_amer.portfolio.frames import Rows
from lightning_amer.results.result import Result, from_content, value_asked_for
from lightning_amer.results.summary import BY_ASSET, point_labels, repeats_vega

WHOLE_BOOK = "whole book"
AMERICAN_GREEKS = "an American trade counts with the Greeks of its listed dates, which the error does not allow for"


class Carried(NamedTuple):
    """What one run hands on to the next about a position, beside its result."""

    row: str = ""  # a name for the row as it was written, which unlike its resolved terms stays the same as it ages
    payoff: str = ""  # likewise for its payoff alone
    arguments: Mapping[str, dict[str, Any]] = {}  # by section: those that were put in place of the row's own
    decided_on: str | None = None  # the day of its recorded exercise or call
    ended: str | None = None  # why nothing is left of it
    has_stopped: bool = False  # whether that came by itself and early, so that its terms do not show it
    last_priced: dict[str, Any] | None = None  # for a row that cannot be read: its last result, to go on from


class Holding(NamedTuple):
    """One row of a book. It has a ``result``, or has ended, or else has a ``fault`` that says why it has no value."""

    name: str
    identity: str  # by which it is known from one day to the next
    market: str
    netting_set: str
    quantity: float
    key: str  # rows that have the same share one result
    result: Result | None
    fault: str | None = None
    carried: Carried = Carried()
    currency: str = ""  # of its price, where that is known

    @property
    def last_result(self) -> Result | None:
        """Its result, or if it has none, that of the last day on which its row could be read."""
        if self.result or not self.carried.last_priced:
            return self.result
        return from_content(self.carried.last_priced)

    @property
    def price(self) -> Interval:
        """The value of one, under continuous exercise if that was asked for."""
        if self.carried.ended:
            return Interval.exactly(0.0)
        assert self.result
        found = value_asked_for(self.result)
        assert isinstance(found, Interval)
        return found

    @property
    def value(self) -> dict[str, float]:
        """The position's ``value``, and the ends ``low`` and ``high`` of its interval."""
        if self.carried.ended:
            return dict.fromkeys(("value", "low", "high"), 0.0)
        assert self.result
        interval = self.result.american["interval"] if self.result.american else self.result.confidence_interval
        low, high = sorted(self.quantity * end + 0.0 for end in interval)
        return {"value": self.quantity * self.price.value + 0.0, "low": low, "high": high}


def why_in_no_sum(result: Result) -> str | None:
    """Return why a result does not give the value of a position, if it does not."""
    found = value_asked_for(result)
    return found if isinstance(found, str) else None


def confidence_of(holdings: Sequence[Holding]) -> float:
    """Return the confidence of a book's own intervals: the highest that any row asks for."""
    return max((each.result.confidence for each in holdings if each.result), default=Valuation.confidence)


def are_independent(holdings: Sequence[Holding]) -> bool:
    """Tell whether each result has a seed of its own, as it does unless the book gives the seeds."""
    seeds = {each.key: each.result.seed for each in holdings if each.result}
    return len(set(seeds.values())) == len(seeds)


def why_incomplete(holdings: Sequence[Holding]) -> str | None:
    """Return why no sum over these can be given, if none can."""
    faulty = [each for each in holdings if each.fault]
    others = f", nor have {len(faulty) - 1:,} more" if faulty[1:] else ""
    if faulty and faulty[0].result and (reason := why_in_no_sum(faulty[0].result)):
        return f"trade {faulty[0].name}: {reason}"
    return f"trade {faulty[0].name} has no value{others}" if faulty else why_in_no_one_currency(holdings)


def why_in_no_one_currency(holdings: Sequence[Holding]) -> str | None:
    """Return a reason if the indices of their markets show that some prices are in different currencies."""
    first, *others = list(dict.fromkeys(each.currency for each in holdings if each.currency)) or [""]
    return f"the prices are in both {first} and {others[0]}; put those in one CrossAsset market" if others else None


def value_of(holdings: Sequence[Holding]) -> Interval:
    """Return the value of them all. Positions in one contract are netted first, since they share its error."""
    quantities: dict[str, float] = collections.defaultdict(float)
    for each in holdings:
        quantities[each.key] += each.quantity
    prices = {each.key: each.price for each in holdings}
    return total((prices[key].times(quantity) for key, quantity in quantities.items()), are_independent(holdings))


def totals(holdings: Sequence[Holding]) -> Rows:
    """Return the certified value of the whole book, and then of each netting set."""
    sets: dict[str, list[Holding]] = collections.defaultdict(list)
    for each in (each for each in holdings if each.netting_set):
        sets[each.netting_set].append(each)
    z, rows = Valuation(confidence=confidence_of(holdings)).z, []
    for name, members in [(None, holdings), *sets.items()]:
        reason = why_incomplete(members)
        value = dict.fromkeys(("value", "low", "high")) if reason else value_of(members).ends(z)
        codes = {each.result.currency["domestic"] for each in members if each.result and each.result.currency}
        currency = {"currency": None if reason else codes.pop()} if codes else {}
        rows.append({"netting_set": name, "trades": len(members), **value, **currency, "withheld": reason})
    return rows


OF_TERMS = ("hazard", "hazard_by_point")  # the Greeks that are zero for a trade that does not have them


class _Entry(NamedTuple):
    """What one number of a Greek answers to."""

    greek: str
    market: str  # empty for a named asset, which is the same in any market
    factor: str
    unit: str


def risks(holdings: Sequence[Holding]) -> Rows:
    """Return each Greek summed by risk factor, for the move that a desk quotes it for.

    The errors are added in full, since they include the policies' own, which need not be independent.
    """
    holdings = [each for each in holdings if not each.carried.ended]
    sums: dict[_Entry, list[float]] = collections.defaultdict(lambda: [0.0, 0.0])
    markets: dict[_Entry, set[str]] = collections.defaultdict(set)
    gaps: dict[tuple[str, str | None], str] = {}  # why a market's Greek, or with None all of them, cannot be summed
    listed_dates: set[str] = set()  # the markets with an American trade, whose Greeks are those of its listed dates
    wanted: dict[str, set[str]] = collections.defaultdict(set)  # the Greeks that any trade of a market has
    for each in holdings:
        greeks = (each.result and each.result.greeks) or {}
        wanted[each.market] |= {
            name for name, greek in greeks.items() if greek.value is not None and not repeats_vega(name, greek.value)
        }
    for each in holdings:
        if each.result and each.result.american:
            listed_dates.add(each.market)
        if each.fault or not (each.result and each.result.greeks):
            gaps.setdefault((each.market, None), f"trade {each.name} has no {'value' if each.fault else 'Greeks'}")
            continue
        for name in wanted[each.market] | each.result.greeks.keys():
            greek = each.result.greeks.get(name)
            if reason := greek.reason if greek else name not in OF_TERMS and f"it has no {name}":
                gaps.setdefault((each.market, name), f"trade {each.name}: {reason}")
        for entry, value, error in _entries(each.result, each.market, wanted[each.market]):
            markets[entry].add(each.market)
            sums[entry][0] += each.quantity * value
            sums[entry][1] += abs(each.quantity) * error
    rows = []
    for entry, (value, error) in sums.items():
        concerned = markets[entry] | _markets_with(holdings, entry) | {""}
        reason = next(
            (why for (market, greek), why in gaps.items() if market in concerned and greek in (None, entry.greek)), None
        )
        figures = {"value": None, "stderr": None} if reason else {"value": value + 0.0, "stderr": error}
        rows.append(
            {
                "greek": entry.greek,
                "market": entry.market,
                "factor": entry.factor,
                **figures,
                "unit": entry.unit,
                "withheld": reason,
            }
            | ({"note": AMERICAN_GREEKS} if markets[entry] & listed_dates else {})
        )
    order = list(dict.fromkeys(entry.greek for entry in sums))
    return sorted(rows, key=lambda row: order.index(str(row["greek"])))


def _markets_with(holdings: Sequence[Holding], entry: _Entry) -> set[str]:
    """Return the markets that may have a part in an entry by named asset, though they gave no number for it."""
    if entry.market:
        return set()
    return {
        each.market
        for each in holdings
        if not each.result or any(name in entry.factor for name in each.result.asset_names or [])
    }


def _entries(result: Result, market: str, wanted: set[str]) -> Iterator[tuple[_Entry, float, float]]:
    content, moves = result.to_dict(), result.labels.get("moves", {})
    for name, (value, stderr, _) in (result.greeks or {}).items():
        if value is None or stderr is None or name not in wanted:
            continue
        numbers, errors = (part if isinstance(part, list) else [part] for part in (value, stderr))
        is_by_asset = name in ("delta", "gamma", "vega_by_quote", *BY_ASSET) and bool(result.asset_names)
        numbered = [f"asset {k + 1}" for k in range(len(numbers))] if numbers[1:] else [""]
        labels = point_labels(content, name) or (result.asset_names if is_by_asset else None) or numbered
        move = moves.get(name, {"size": 1, "words": "per unit of the spot" + ", squared" * (name == "gamma")})
        for label, number, error in zip(labels, numbers, errors, strict=False):
            entry = _Entry(name, "" if is_by_asset else market, label, move["words"])
            yield entry, number * move["size"], error * move["size"]


def decisions(holdings: Sequence[Holding]) -> Rows:
    """Return the trades that have an exercise date today, with what to do and who decides."""
    rows: list[dict[str, Any]] = []
    for each in holdings:
        if not each.result:
            continue
        found, exercise = each.result.decision_today, Exercise(**each.result.contract["exercise"])
        has_several = exercise.rights > 1 and exercise.has_dates and not exercise.has_expired and not exercise.times[0]
        action = (found or each.result.nomination or {}).get("action")
        if not (action or has_several or "decision_today" in each.result.withheld):
            continue
        is_call = found and (action == "call" or found.get("forced_by_call"))
        is_ours = (exercise.by == "holder" and not is_call) == (each.quantity >= 0)
        row: dict[str, Any] = {"trade": each.name, "decided_by": "us" if is_ours else "the counterparty"}
        row["action"] = (
            "call" if is_call else "put" if found and found.get("is_put") and action == "exercise" else action
        )
        low, high = found["continuation"] if found else (None, None)
        paid = found and found["call_value" if action == "call" else "exercise_value"]
        row |= {"exercise_value": paid, "continuation_low": low, "continuation_high": high}
        reason = each.result.withheld.get("decision_today", "it has several rights; ask its saved model")
        rows.append(row | {"withheld": None if action else reason})
    return rows
