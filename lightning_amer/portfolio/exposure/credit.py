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
from lightning_amer.inputs.values import DAYS_IN_YEAR
from lightning_amer.inputs.written import is_percentage
from lightning_amer.market.curves import Curve
from lightning_amer.processes.risks import BASIS_POINT

LONGEST_MARGIN_PERIOD = 0.5  # years; a larger number more likely counts days
# A minimum transfer makes the balance depend on every earlier call. Where those are too many to simulate, these stand
# for them: some days before each call that matters, and the first days, while the balance is still near zero.
DAYS_BEFORE, FIRST_DAYS = (0, 3, 15), 60


class Credit:
    """One party's default: its ``hazard`` curve, and the share of a claim that is then ``lost``."""

    def __init__(self, hazard: Curve, lost: float, today: datetime.date | None) -> None:
        self.hazard, self.lost, self.today = hazard, lost, today

    @classmethod
    def read(cls, hazard: Any, recovery: Any, prefix: str, today: datetime.date | None) -> Credit | None:
        """Read the keys ``hazard`` and ``recovery``, whose names have a ``prefix``. With no hazard, return None."""
        lost = 1 - values.number(recovery, f"{prefix}recovery", 0)
        if lost < 0:
            raise InputError(
                f"{prefix}recovery",
                f"it is a share of the claim, so at most 1; for {recovery}%, write it with its sign.",
            )
        if hazard is None:
            return None
        curve = Curve(hazard, f"{prefix}hazard", values.as_rate)
        curve.anchor(today)
        if min(curve.values) < 0:
            raise InputError(curve.field, "a hazard rate cannot be negative, so the chance of survival must not rise.")
        return cls(curve, lost, today)

    def survival(self, time: float) -> float:
        """Return the chance that there has been no default by ``time``."""
        return math.exp(-self.hazard.integral(0, time))

    def loss_rate(self, time: float) -> float:
        """Return the density of a default at ``time``, times the share that is lost."""
        return self.lost * self.hazard.at(time) * self.survival(time)

    def expected_losses(self, times: Sequence[float]) -> list[float]:
        """Return, for each of ``times``, the chance of a default since the one before, times the share that is lost."""
        survival = [self.survival(time) for time in (0.0, *times)]
        return [self.lost * (before - after) for before, after in itertools.pairwise(survival)]

    def raised(self) -> dict[str, Credit]:
        """Return it with each point of its hazard curve in turn a basis point higher, by the point's label."""
        found = {}
        for point, label in enumerate(self.hazard.labels):
            curve = Curve(self.hazard.moved(BASIS_POINT.size, point), self.hazard.field, values.as_rate)
            curve.anchor(self.today)
            found[label] = Credit(curve, self.lost, self.today)
        return found

    def plain(self) -> list[Any]:
        """Return all that it depends on, as plain data."""
        return [self.hazard.knots, self.hazard.values, self.lost, self.hazard.moved(0.0)]


Credits = tuple[Credit | None, Credit | None]
"""The counterparty's, for the CVA, and our own, for the DVA."""


class Collateral(NamedTuple):
    """A two-way agreement to post cash, with a call every day. Amounts are money, and the margin period is in years.

    The independent amount is held on top of what the calls bring. It is negative if we post it.
    """

    threshold: float
    minimum_transfer: float
    margin_period: float
    independent_amount: float = 0.0

    @classmethod
    def read(cls, given: Any) -> Collateral | None:
        """Read ``{threshold, minimum_transfer, margin_period, independent_amount}``, each of which has a default."""
        if given is None:
            return None
        usual = {"threshold": 0, "minimum_transfer": 0, "margin_period": "2W", "independent_amount": 0}
        threshold, least, period, amount = values.mapping(
            usual | given if isinstance(given, dict) else given, "collateral", cls._fields
        )
        for key, each in (("threshold", threshold), ("minimum_transfer", least), ("independent_amount", amount)):
            if is_percentage(each):
                raise InputError(f"collateral.{key}", "it is an amount of money, and not a share of one; write it out.")
        years = values.years(period, "collateral.margin_period", None)
        if years > LONGEST_MARGIN_PERIOD:
            raise InputError(
                "collateral.margin_period", f"{period} means {years:g} years; for days, write one such as 14D."
            )
        return cls(
            values.number(threshold, "collateral.threshold", 0),
            values.number(least, "collateral.minimum_transfer", 0),
            years,
            values.number(amount, "collateral.independent_amount"),
        )

    def last_call(self, time: float) -> float:
        """Return when collateral last moved, for a default that is closed out at ``time``."""
        return max(time - self.margin_period, 0.0)

    def day_before(self, time: float) -> int:
        """Return the day of the call before :meth:`last_call`, counted from today. If there is none, it is -1."""
        return math.floor(self.last_call(time) * DAYS_IN_YEAR - 0.5)

    def earlier_days(self, times: Sequence[float]) -> list[int]:
        """Return the days of the earlier calls that are simulated, for the exposure at some ``times``."""
        if not self.minimum_transfer:
            return []
        before = [self.day_before(time) for time in times]
        every = range(max(before, default=-1) + 1)
        days = {*every[:FIRST_DAYS], *(day - lag for day in before for lag in DAYS_BEFORE if day >= lag)}
        return list(every) if len(every) < 2 * len(days) else sorted(days)

    def wanted(self, value: Tensor) -> Tensor:
        """Return what we would hold with no minimum transfer, given the set's ``value``."""
        return value.sign() * (value.abs() - self.threshold).relu()

    def independent(self, value: Tensor) -> Tensor:
        """Return the independent amount that we hold after a call, given the set's ``value``. It too goes back."""
        return self.independent_amount * (value != 0)

    def after_call(self, held: Tensor, value: Tensor) -> Tensor:
        """Return what we hold after a call, given what we ``held`` and the set's ``value``.

        Once every trade has ended on a path, its value is exactly zero. All that is held then goes back, however small.
        """
        wanted = self.wanted(value)
        return wanted.where(((wanted - held).abs() >= self.minimum_transfer) | (value == 0), held)

    def balances(self, value: Tensor) -> Tensor:
        """Return what we hold ``(1 + calls, paths)`` before some calls and after each, given the set's ``value``."""
        held = [value.new_zeros(value.shape[1])]
        for each in value:
            held.append(self.after_call(held[-1], each))
        return torch.stack(held)
