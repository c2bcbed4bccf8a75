"""A call that needs the share above a trigger: on the day, or on m of the last n exercise dates."""

from __future__ import annotations

from typing import Any

import torch
from torch import Tensor

from lightning_amer.inputs import values
from lightning_amer.inputs.errors import InputError

MOST_DAYS = 250


class TriggerDays:
    """Keeps count. Its memory has two columns for the networks, and then a 1 or a 0 for each date, the latest first."""

    def __init__(self, given: Any) -> None:
        field = "payoff.trigger_days"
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
