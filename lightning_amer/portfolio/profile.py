"""From the statistics of many chunks of paths to a profile of exposure, with its intervals."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from lightning_amer.bounds.metrics import Tally
from lightning_amer.inputs.values import SAME_TIME
from lightning_amer.portfolio.netting import NettingSet

ROUNDING = 1e-6  # of the amounts behind a value: an allowance for single precision
SIDES = {"epe": "cva", "ene": "dva"}  # the adjustment that goes with each exposure

Losses = Mapping[str, Sequence[float] | None]
"""For ``cva`` and for ``dva``, what weighs each date's exposure; None without a hazard rate."""


def with_adjustments(statistics: dict[str, Tensor], losses: Losses) -> dict[str, Tensor]:
    """Add a column to the netted exposures: their sum over the dates, weighted by the expected losses.

    The sum is formed in each chunk, since the errors of the dates are not independent.
    """
    for name, each_side in (("netted", 2), ("secured", 1)):
        if (means := statistics.get(name)) is not None:
            weights = means.new_tensor([losses[key] or [0.0] * means.shape[-1] for key in SIDES.values()])
            weighted = (means * weights.repeat_interleave(each_side, 0)).sum(-1, keepdim=True)
            statistics[name] = torch.cat([means, weighted], -1)
    return statistics


class Sample(NamedTuple):
    """The tally of some chunks' statistics, each flattened, with the ``shapes`` that they had."""

    tally: Tally
    shapes: Mapping[str, Sequence[int]]

    def parts(self, flat: Tensor) -> dict[str, Tensor]:
        """Undo the flattening of some figure ``(size,)`` of the tally."""
        pieces = flat.split([math.prod(shape) for shape in self.shapes.values()])
        return {name: piece.view(*shape) for (name, shape), piece in zip(self.shapes.items(), pieces, strict=True)}

    @property
    def means(self) -> dict[str, Tensor]:
        """The mean of each statistic."""
        return self.parts(self.tally.mean)


class Intervals(NamedTuple):
    """Estimates with the two ends of their intervals. ``sampling`` is the part of the width that more paths remove."""

    value: Tensor
    low: Tensor
    high: Tensor
    sampling: Tensor

    def plain(self, index: Any, factor: float = 1.0) -> dict[str, Any]:
        """Return a part of them, times a positive ``factor``, as a result's entry."""
        return {name: (getattr(self, name)[index] * factor + 0.0).tolist() for name in ("value", "low", "high")}


class Profile:
    """Reads a ``sample`` of chunks of so many ``paths``. ``bias`` is a sample of what exact steps would change.

    Attributes:
        netted: ``(2, dates + 1)``: the positive and the negative exposure, and last the CVA and the DVA.
        members: ``(members, 2, dates)``: the same for each contract, held once.
    """

    def __init__(
        self, netting: NettingSet, losses: Losses, sample: Sample, bias: Sample | None, paths: int, z: float
    ) -> None:
        self.netting, self.losses, self.z, self.means = netting, losses, z, sample.means
        self.errors = sample.parts(sample.tally.stderr())
        self.shifts = bias.means if bias else sample.parts(0 * sample.tally.mean)
        self.shift_errors = bias.parts(bias.tally.stderr()) if bias else self.shifts
        peaks = self.means["members"].abs().amax((1, 2))
        quantities = peaks.new_tensor([abs(member.quantity) for member in netting.members])
        notionals = peaks.new_tensor([member.position.problem.terms.notional or 0 for member in netting.members])
        last = [member.position.last_payment for member in netting.members]
        is_learned = [bool(member.position.problem.steps) for member in netting.members]
        dates = peaks.new_tensor(netting.dates)
        running = dates < peaks.new_tensor(last)[:, None] - SAME_TIME  # (members, dates)
        is_random = running & ((dates > 0) | torch.tensor(is_learned)[:, None])
        # Amounts as large as the peak may lie on paths too rare to have been met.
        unseen = is_random * (2 * peaks / (paths * sample.tally.count))[:, None]
        rounding = running * (ROUNDING * (notionals + 4 * peaks))[:, None]
        self.members = self._intervals("members", unseen[:, None], rounding[:, None])
        weights = peaks.new_tensor([losses[key] or [0.0] * len(netting.dates) for key in SIDES.values()])
        by_date = (quantities @ each for each in (unseen, rounding))
        self._allowances = [torch.cat([each.expand(2, -1), (weights @ each)[:, None]], 1) for each in by_date]
        self.netted = self._intervals("netted", *self._allowances)

    def _intervals(self, name: str, unseen: Tensor, rounding: Tensor) -> Intervals:
        """Each statistic has, along its last axis but one, the lower and the upper bound of each side in turn."""
        lower, upper = slice(0, None, 2), slice(1, None, 2)
        mean, shift = self.means[name], self.shifts[name]
        error = self.z * self.errors[name].hypot(self.shift_errors[name])
        down, up = (error[..., part, :].hypot(self.z * unseen) for part in (lower, upper))
        low = (mean + shift.clamp(max=0))[..., lower, :] - down - rounding
        high = (mean + shift.clamp(min=0))[..., upper, :] + up + rounding
        value = (mean[..., lower, :] + mean[..., upper, :]) / 2
        return Intervals(value.relu(), low.relu(), high.relu(), down + up)

    def secured(self) -> Intervals:
        """Return the estimates under collateral. The error is that of the sample, the steps and the networks.

        The networks' part is how far the estimate moves when either bound stands in for their value.
        """
        low, guess, high = self.means["secured"]
        of_steps = self.shifts["secured"][1].hypot(self.shift_errors["secured"][1])
        sampling = self.z * self.errors["secured"][1].hypot(of_steps).hypot(self._allowances[0])
        margin = sampling + torch.maximum((low - guess).abs(), (high - guess).abs()) + self._allowances[1]
        return Intervals(guess, (guess - margin).relu(), guess + margin, 2 * sampling)

    def pfe(self, name: str) -> dict[str, list[float]]:
        """Return the potential future exposure at each date, with an error like that of :meth:`secured`."""
        value, low, high, spacing = self.means[name]
        of_steps = self.shifts[name][0].hypot(self.shift_errors[name][0])
        error = self.errors[name][0].hypot(of_steps).hypot(torch.maximum(low.abs(), high.abs())).hypot(spacing / 2)
        error = error + self._allowances[1][0, :-1]
        return {"value": value.relu().tolist(), "stderr": (error * (value + 4 * error > 0)).tolist()}

    def entries(self, intervals: Intervals, pfe: str) -> dict[str, Any]:
        """Return a result's entries for the whole set."""
        found: dict[str, Any] = {side: intervals.plain((k, slice(-1))) for k, side in enumerate(SIDES)}
        found["pfe"] = self.pfe(pfe)
        return found | {key: self.losses[key] and intervals.plain((k, -1)) for k, key in enumerate(SIDES.values())}

    def by_trade(self) -> dict[str, dict[str, Any]]:
        """Return each trade's own exposures. For a short position the two change places."""
        return {
            name: {
                side: self.members.plain((number, k ^ (quantity < 0)), abs(quantity)) for k, side in enumerate(SIDES)
            }
            for number, member in enumerate(self.netting.members)
            for name, quantity in member.quantities.items()
        }
