"""A call that needs the share above a trigger: on the day, or on m of the last n exercise dates."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from lightning_amer.contracts.known_prices import KnownPrices
from lightning_amer.contracts.levels import at_or_above
from lightning_amer.inputs import limits, values
from lightning_amer.inputs.errors import InputError, MissingFixing
from lightning_amer.market.schedules import bare_day

MOST_DAYS = 250
MET = "payoff.trigger_met"


class TriggerDays:
    """Keeps count. Its memory has two columns for the networks, and then a 1 or a 0 for each date, the latest first."""

    def __init__(self, given: Any, met: Any) -> None:
        field = "payoff.trigger_days"
        is_none_met = values.is_list(met) and not len(met)
        self._met = None if met is None else [] if is_none_met else values.listed(met, MET, limits.DATES)
        if not values.is_list(given) or len(given) != 2:
            raise InputError(field, "expected [m, n], for m of the last n exercise dates, such as [20, 30].")
        self.needed, self.window = (
            values.count(each, field, high=MOST_DAYS) for each in values.listed(given, field, 2)
        )
        if self.needed > self.window:
            raise InputError(
                field, f"{self.needed} dates do not fit into {self.window}; write the smaller number first."
            )
        self.memory_names = "days_above", "days_needed", *(f"above_{back}" for back in range(self.window))

    def were_above(
        self, times: Sequence[float], triggers: Sequence[float], prices: KnownPrices, passed: Sequence[float]
    ) -> list[bool]:
        """Tell for some of the ``passed`` times whether the spot met its trigger. Complete closes come first."""
        met = {str(bare_day(values.as_date(day, MET))) for day in self._met or ()}
        if strays := met - {str(prices.day(time)) for time in passed}:
            raise InputError(MET, f"{min(strays)} is none of the exercise dates before today; remove it.")
        try:
            return [bool(at_or_above(prices.spots(time), level)) for time, level in zip(times, triggers, strict=True)]
        except MissingFixing as error:
            if self._met is None:
                advice = (
                    f" Or list the dates above the trigger in {MET}. To leave out weekends, give the dates a calendar."
                )
                raise MissingFixing(error.field, error.problem + advice) from None
        return [str(prices.day(time)) in met for time in times]

    def memory(self, history: Tensor) -> Tensor:
        """Return the memory ``(paths, memory)`` for a ``history (paths, n)``.

        ``days_needed`` is the fewest further dates above the trigger that would allow a call. Each of them pushes an
        old date out of the window, so the count rises only as those below it drop out.
        """
        misses = (1 - history).cumsum(1)
        kept = (misses <= self.window - self.needed).sum(1, keepdim=True)
        return torch.cat([history.sum(1, keepdim=True), self.window - kept.to(history), history], 1)

    def updated(self, memory: Tensor, is_above: Tensor) -> Tensor:
        """Return the memory after a date on which the share ``is_above (paths,)`` the trigger, or is not."""
        return self.memory(torch.cat([is_above[:, None].to(memory), memory[:, 2:-1]], 1))

    def allows_call(self, memory: Tensor) -> Tensor:
        """Tell ``(paths,)`` whether enough of the last dates were above the trigger."""
        return memory[:, 0] > self.needed - 0.5
