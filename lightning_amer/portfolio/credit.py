"""The terms of credit between two parties: when either defaults, and what collateral they post."""

from __future__ import annotations

import datetime
import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from lightning_amer.inputs import values
from lightning_amer.inputs.errors import InputError
from lightning_amer.market.curves import Curve

LONGEST_MARGIN_PERIOD = 0.5  # years; a larger number more likely counts days


def expected_losses(
    hazard: Any, recovery: Any, fields: tuple[str, str], times: Sequence[float], today: datetime.date | None
) -> list[float] | None:
    """Return, for each of ``times``, the chance of a default since the one before, times the share that is lost."""
    lost = 1 - values.number(recovery, fields[1], 0)
    if lost < 0:
        raise InputError(
            fields[1], f"it is a share of the claim, so at most 1; for {recovery}%, write it with its sign."
        )
    if hazard is None:
        return None
    curve = Curve(hazard, fields[0], values.as_rate)
    curve.anchor(today)
    if min(curve.values) < 0:
        raise InputError(fields[0], "a hazard rate cannot be negative, so the chance of survival must not rise.")
    survival = [math.exp(-curve.integral(0, time)) for time in (0.0, *times)]
    return [lost * (before - after) for before, after in itertools.pairwise(survival)]


class Collateral(NamedTuple):
    """A two-way agreement to post cash. Amounts are money, and the margin period is in years."""

    threshold: float
    minimum_transfer: float
    margin_period: float

    @classmethod
    def read(cls, given: Any) -> Collateral | None:
        """Read ``{threshold, minimum_transfer, margin_period}``, of which each has a default."""
        if given is None:
            return None
        usual = {"threshold": 0, "minimum_transfer": 0, "margin_period": "2W"}
        threshold, least, period = values.mapping(
            usual | given if isinstance(given, dict) else given, "collateral", cls._fields
        )
        years = values.years(period, "collateral.margin_period", None)
        if years > LONGEST_MARGIN_PERIOD:
            raise InputError(
                "collateral.margin_period", f"{period} means {years:g} years; for days, write one such as 14D."
            )
        return cls(
            values.number(threshold, "collateral.threshold", 0),
            values.number(least, "collateral.minimum_transfer", 0),
            years,
        )

    def last_call(self, time: float) -> float:
        """Return when collateral last moved, for a default that is closed out at ``time``."""
        return max(time - self.margin_period, 0.0)

    def balances(self, value: Tensor) -> Tensor:
        """Return what we hold ``(times, paths)`` after a call at each time, given the set's ``value`` then."""
        wanted = value.sign() * (value.abs() - self.threshold).relu()
        held = [torch.zeros_like(wanted[0])]
        for each in wanted:
            held.append(each.where((each - held[-1]).abs() >= self.minimum_transfer, held[-1]))
        return torch.stack(held[1:])
