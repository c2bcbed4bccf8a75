"""From the statistics of many chunks of paths to a profile of exposure, with its intervals."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from lightning_amer.inputs.values import SAME_TIME
from lightning_amer.kernel.interval import Interval
from lightning_amer.kernel.sampling import Estimate, Tally
from lightning_amer.portfolio.exposure.default_times import DefaultTimes, Drawn
from lightning_amer.portfolio.exposure.netting import NettingSet
from lightning_amer.portfolio.exposure.shared_paths import INSTANT
from lightning_amer.results.number_texts import time_text

ROUNDING = 1e-6  # of the amounts behind a value: an allowance for single precision
SIDES = {"epe": "cva", "ene": "dva"}  # the adjustment that goes with each exposure

SHOWN, ON_DATES, INTEGRAL = slice(-2), -2, -1
"""The columns of a netted exposure: its times, and then the adjustment as a sum over the dates and as an integral."""
MISSED_CALLS = 0.05  # of a minimum transfer's effect. Under a Brownian value, the calls left out change up to 3% of it


class Times(NamedTuple):
    """When a set's exposure is measured."""

    dates: list[float]  # of the profile
    peaks: list[float]  # further times, at one of which each figure is highest
    defaults: DefaultTimes
    not_searched: float  # the size of the largest jump of the value at which no peak was looked for

    @property
    def shown(self) -> list[float]:
        """The times that are the same for every chunk."""
        return [*self.dates, *self.peaks]

    @property
    def in_a_chunk(self) -> int:
        """How many there are for one chunk."""
        return len(self.shown) + len(self.defaults)

    def losses(self, times: Sequence[float]) -> list[list[float]]:
        """Return each party's expected loss in the period up to each of some ``times``."""
        return [each.expected_losses(times) if each else [0.0] * len(times) for each in self.defaults.credits]


def with_adjustments(statistics: dict[str, Tensor], times: Times, drawn: Drawn, place: int) -> dict[str, Tensor]:
    """Turn the netted exposures' columns for the ``drawn`` times of default into adjustments, and add ``by_hazard``.

    Those times have this ``place`` among the draws of a pass. The sums are formed in each chunk, since the errors of
    the times are not independent.
    """
    shown, dates, count = len(times.shown), len(times.dates), len(drawn.times)
    own = slice(shown + place * count, shown + (place + 1) * count)
    reported = "secured" if "secured" in statistics else "netted"
    statistics["by_hazard"] = _by_hazard(statistics[reported][..., own], reported, times.defaults.sides, drawn)
    for name in drawn.missed:
        means = statistics[name]
        losses, weights, missed = (
            means.new_tensor(by_side[:2]).repeat_interleave(means.shape[-2] // 2, 0)
            for by_side in (times.losses(times.dates), drawn.weights, drawn.missed[name])
        )
        sums = (means[..., :dates] * losses).sum(-1), (means[..., own] * weights).sum(-1) + missed
        statistics[name] = torch.cat([means[..., :shown], torch.stack(sums, -1)], -1)
    return statistics


def _by_hazard(means: Tensor, name: str, sides: list[int], drawn: Drawn) -> Tensor:
    """Return the bounds ``(2, points)`` on each point's change, or under collateral estimates ``(4, 1, points)``.

    A higher hazard makes a later default less likely. Where the weight is negative, the two bounds change places.
    """
    points = len(sides) - 2
    weights = means.new_tensor(drawn.weights[2:]).view(points, means.shape[-1])
    missed, of_points = means.new_tensor(drawn.missed[name][2:]), torch.tensor(sides[2:], device=means.device).long()
    if name == "secured":
        return ((means.index_select(1, of_points) * weights).sum(-1) + missed)[:, None]
    bounds = means.unflatten(0, (2, 2)).index_select(0, of_points).transpose(0, 1)  # (2, points, times)
    return (bounds * weights.relu() - bounds.flip(0) * (-weights).relu()).sum(-1) + missed


class Sample(NamedTuple):
    """The tally of some chunks' statistics, each flattened, with the ``shapes`` that they had."""

    tally: Tally
    shapes: Mapping[str, Sequence[int]]
    adjustments: Sequence[Tensor]  # of each chunk: the column of the reported statistic that has the CVA and the DVA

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

    def floored(self) -> Intervals:
        """Return them for a quantity that cannot be negative."""
        return Intervals(self.value.relu(), self.low.relu(), self.high.relu(), self.sampling)

    def plain(self, index: Any, factor: float = 1.0) -> dict[str, Any]:
        """Return a part of them, times a positive ``factor``, as a result's entry."""
        return {name: (getattr(self, name)[index] * factor + 0.0).tolist() for name in ("value", "low", "high")}


class Profile:
    """Reads a ``sample`` of chunks of so many ``paths``. ``bias`` is a sample of what exact steps would change.

    Attributes:
        netted: ``(2, columns)``: the positive exposure with the CVA, and the negative with the DVA.
        members: ``(members, 2, shown)``: both exposures for each contract, held once.
    """

    def __init__(
        self, netting: NettingSet, times: Times, sample: Sample, bias: Sample | None, paths: int, z: float
    ) -> None:
        self.netting, self.times, self.z, self.means = netting, times, z, sample.means
        self.errors = sample.parts(sample.tally.stderr())
        self.shifts = bias.means if bias else sample.parts(0 * sample.tally.mean)
        self.shift_errors = bias.parts(bias.tally.stderr()) if bias else self.shifts
        sizes = self.means["sizes"]
        quantities = sizes.new_tensor([abs(member.quantity) for member in netting.members])
        notionals = sizes.new_tensor([member.position.problem.terms.notional or 0 for member in netting.members])
        # A contract's last payment is still in the collateral for a margin period.
        ends = [member.position.last_payment + netting.horizon - netting.last_payment for member in netting.members]
        is_learned = [bool(member.position.problem.steps) for member in netting.members]
        shown = sizes.new_tensor(times.shown)
        running = shown < sizes.new_tensor(ends)[:, None] - SAME_TIME  # (members, shown)
        is_random = running & ((shown > 0) | torch.tensor(is_learned)[:, None])
        # Amounts as large as the peak may lie on paths too rare to have been met.
        unseen = 2 * sizes / (paths * sample.tally.count)
        rounding = ROUNDING * (notionals + 4 * sizes)
        self.members = self._intervals(
            "members", (is_random * unseen[:, None])[:, None], (running * rounding[:, None])[:, None]
        ).floored()
        on_dates = sizes.new_tensor(times.losses(times.dates))  # (2, dates)
        in_life = torch.cat([sizes.new_tensor(times.losses([end])) for end in ends], 1)  # (2, members)

        def allowance(by_member: Tensor, applies: Tensor) -> Tensor:
            by_time = (quantities * by_member) @ applies.to(by_member)
            sums = [on_dates @ by_time[: len(times.dates)], in_life @ (quantities * by_member)]
            return torch.cat([by_time.expand(2, -1), torch.stack(sums, 1)], 1)

        self._unseen, self._rounding = allowance(unseen, is_random), allowance(rounding, running)
        self.netted = self._intervals("netted", self._unseen, self._rounding).floored()
        self._for_unit_weight = quantities @ unseen, quantities @ rounding

    def _intervals(self, name: str, unseen: Tensor, rounding: Tensor) -> Intervals:
        """Each statistic has, along its last axis but one, the lower and the upper bound of each side in turn."""
        errors, shift_errors = self.errors[name], self.shift_errors[name]
        lower, upper, *shifts = (
            Estimate(means[..., side::2, :], stderr[..., side::2, :].hypot(beside))
            for means, stderr, beside in (
                (self.means[name], errors, unseen),
                (self.shifts[name], shift_errors, 0 * unseen),
            )
            for side in (0, 1)
        )
        found = Interval.between(lower, upper).allowing(shifts[0], shifts[1], rounding)
        sampling = self.z * (found.lower.stderr + found.upper.stderr)
        return Intervals(found.value, found.low(self.z), found.high(self.z), sampling)

    def reported(self) -> Intervals:
        """Return the set's exposures under its own terms, with or without collateral."""
        return self._under_its_terms(self.netting.reported, self._unseen, self._rounding).floored()

    def _under_its_terms(self, name: str, unseen: Tensor, rounding: Tensor) -> Intervals:
        return (self._secured if self.netting.collateral else self._intervals)(name, unseen, rounding)

    @property
    def errors_beside_the_sample(self) -> Tensor:
        """The parts ``(2,)`` of the adjustments' standard errors that are not in the spread of the chunks."""
        of_steps = self.shift_errors[self.netting.reported][..., INTEGRAL].amax()
        return self._unseen[:, INTEGRAL].hypot(of_steps)

    def hedges(self) -> dict[str, Any]:
        """Return a result's entries for the risk of each hazard curve, and for what any new trades add."""
        defaults, found = self.times.defaults, dict[str, Any]()
        sizes = torch.tensor(defaults.sizes[2:], dtype=torch.float64)
        by_point = self._under_its_terms("by_hazard", *(each * sizes for each in self._for_unit_weight))
        first = 0
        for adjustment, labels in zip(SIDES.values(), defaults.labels, strict=True):
            points = slice(first, first := first + len(labels))
            found[f"{adjustment}_by_hazard"] = {"labels": labels, **by_point.plain((0, points))} if labels else None
        if not self.netting.new_trades:
            return found | {"incremental": None}
        added = self._under_its_terms("added", self._unseen, self._rounding)
        sides = enumerate(zip(SIDES.values(), defaults.credits, strict=True))
        adjustments = {name: credit and added.plain((k, INTEGRAL)) for k, (name, credit) in sides}
        return found | {"incremental": {"trades": self.netting.new_trades, **adjustments}}

    def _secured(self, name: str, unseen: Tensor, rounding: Tensor) -> Intervals:
        """Return the estimates under collateral, with the errors of the sample, steps, networks and calls.

        The networks' part is how far the estimate moves when either bound stands in for their value.
        """
        low, guess, high, with_no_minimum = self.means[name]
        of_steps = self.shifts[name][1].hypot(self.shift_errors[name][1])
        sampling = self.z * self.errors[name][1].hypot(of_steps).hypot(unseen)
        of_networks = torch.maximum((low - guess).abs(), (high - guess).abs())
        margin = sampling + of_networks + MISSED_CALLS * (guess - with_no_minimum).abs() + rounding
        return Intervals(guess, guess - margin, guess + margin, 2 * sampling)

    def _pfe(self, name: str) -> tuple[Tensor, Tensor]:
        """Return the potential future exposure ``(shown,)``, and an error like that of :meth:`_secured`."""
        value, low, high, spacing = self.means[name]
        of_steps = self.shifts[name][0].hypot(self.shift_errors[name][0])
        error = self.errors[name][0].hypot(of_steps).hypot(torch.maximum(low.abs(), high.abs())).hypot(spacing / 2)
        error = error + self._rounding[0, SHOWN] * (error > 0)
        return value.relu(), error * (value + 4 * error > 0)

    def entries(self, intervals: Intervals, pfe_name: str) -> dict[str, Any]:
        """Return a result's entries for the whole set."""
        dates, missed = slice(len(self.times.dates)), self.times.not_searched
        pfe, error = self._pfe(pfe_name)
        found: dict[str, Any] = {"pfe": {"value": pfe[dates].tolist(), "stderr": error[dates].tolist()}}
        top = int(pfe.argmax())
        peaks = {"pfe": {"value": pfe[top].item(), "stderr": error[top].item() + missed} | self._when(top)}
        for k, ((side, adjustment), credit) in enumerate(zip(SIDES.items(), self.times.defaults.credits, strict=True)):
            found[side] = intervals.plain((k, dates))
            found[adjustment] = credit and intervals.plain((k, INTEGRAL))
            found[f"{adjustment}_on_dates"] = credit and intervals.plain((k, ON_DATES))
            value, low, high = (each[k, SHOWN] for each in intervals[:3])
            ends = {"value": value.max().item(), "low": low.max().item(), "high": high.max().item() + missed}
            peaks[side] = ends | self._when(int(value.argmax()))
        return found | {"peaks": peaks}

    def _when(self, column: int) -> dict[str, Any]:
        """A peak that comes an instant before a payment has that payment's date."""
        time, today = self.times.shown[column], self.netting.today
        return {"time": time, "date": today and time_text(time + 2 * INSTANT, today)}

    def by_trade(self) -> dict[str, dict[str, Any]]:
        """Return each trade's own exposures. For a short position the two change places."""
        dates = slice(len(self.times.dates))
        return {
            name: {
                side: self.members.plain((number, k ^ (quantity < 0), dates), abs(quantity))
                for k, side in enumerate(SIDES)
            }
            for number, member in enumerate(self.netting.members)
            for name, quantity in member.quantities.items()
        }
