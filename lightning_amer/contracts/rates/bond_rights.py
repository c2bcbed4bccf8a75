"""A bond that supplies its own exercise dates, from its calls and its puts."""

from __future__ import annotations

import datetime
from typing import Any

from lightning_amer.contracts.exercise import Exercise, RecordedDecision
from lightning_amer.contracts.rates.bond_calls import CallSchedule, NoticePeriod, read_rights
from lightning_amer.contracts.rates.bond_terms import BondTerms
from lightning_amer.contracts.rates.cash_flows import Notice, listed_dates, missed_notice, own_dates
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.values import SAME_TIME
from lightning_amer.market.schedules import When, as_written


class BondRights(BondTerms):
    """Its ``_schedules`` are those of the sides that still decide, under the names "call" and "put"."""

    _event: str  # the put, if there is one, since the holder decides first; and else the call

    def _read_rights(self, calls: Any, puts: Any, notice_days: Any, notice_basis: Any) -> None:
        self._rights = {"call": read_rights(calls, "payoff.calls"), "put": read_rights(puts, "payoff.puts")}
        self._notice = NoticePeriod.read(self._roll, notice_days, notice_basis)

    def _lay_out(self, today: datetime.date | None) -> None:
        """Find the dates. A side whose rights have all passed no longer decides."""
        self._lay_out_coupons(today)
        every = {
            event: self._schedule_of(event)
            for event in [name for name in self._rights if self._rights[name]] or ["call"]
        }
        self._schedules = {event: each for event, each in every.items() if each.prices} or every
        self._event = "put" if "put" in self._schedules else "call"
        dates = sorted({date for each in self._schedules.values() for date in each.prices}, key=self._time)
        self._notices = [Notice(self._notice.given_for(date), date) for date in dates]

    def _schedule_of(self, event: str) -> CallSchedule:
        return CallSchedule(self._rights[event], f"{event}s", self._notice, self._leg.periods, self._today)

    def _exercise_dates(self, exercise: Exercise) -> tuple[list[Any], str]:
        """Lay the bond out, and return the dates of its decisions, as a config would list them, and who decides."""
        self._lay_out(exercise.valuation_date)
        if exercise.by == "issuer" and self._event == "put":
            raise InputError("exercise.by", "it is the holder who puts a bond; remove this key.")
        if exercise.decision:
            return [], "holder"
        dates = listed_dates(exercise, self._leg.ends[-1]) if exercise.has_dates else own_dates(self._notices, exercise)
        return dates, "holder" if self._event == "put" else "issuer"

    def _dates_decided_at(self, decisions: tuple[float, ...]) -> list[When]:
        """Return the date of the call or the put for which each of some exercise times gives notice."""
        by_notice = {round(self._time(notice.given) / SAME_TIME): notice.effective for notice in self._notices}
        return [by_notice.get(round(time / SAME_TIME)) or self._date_for_notice_at(time) for time in decisions]

    def _date_for_notice_at(self, time: float) -> When:
        given = self._day_at(time)
        date = self._notice.effective(given)
        if (
            all(each.price_on(date) is None for each in self._schedules.values())
            or self._time(date) >= self._leg.ends[-1]
            or abs(self._time(given) - time) > SAME_TIME
        ):
            raise InputError(
                "exercise.dates",
                f"payoff.{self._event}s has no price for a notice on {as_written(given)}; remove exercise.dates, and "
                "the bond supplies its own.",
            )
        return date

    def _price_on(self, event: str, date: When) -> float | None:
        """Return a side's price for a date, if it has one. One side's own date adds nothing to the other's windows."""
        schedule = self._schedules[event]
        is_open = date in schedule.prices or not any(date in each.prices for each in self._schedules.values())
        return schedule.price_on(date) if is_open else None

    def _announced(self, decision: RecordedDecision) -> tuple[When, float]:
        """Return the date and the price of the call or the put of which notice has been given."""
        event = "call" if self._rights["call"] and (decision.is_call or not self._rights["put"]) else "put"
        return self._schedule_of(event).announced(self._day_at(decision.time), decision.field)

    def _about_rights(self) -> list[str]:
        warnings = [warning for each in self._schedules.values() for warning in each.warnings]
        return [*warnings, *missed_notice(self._notices, self._today)]
