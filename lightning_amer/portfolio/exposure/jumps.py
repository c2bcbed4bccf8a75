"""Where a netting set's value jumps, and so where its exposure may peak.

A payment or a settled exercise makes the value jump, and under collateral it leaves a spike of exposure for one margin
period. Dates that were chosen for a profile can miss both. A pilot sample therefore measures the jumps, and then finds
the profile around them. That only says where to look, and steadies the CVA: every figure comes from the final sample.
"""

from __future__ import annotations

import collections
import itertools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import torch

from lightning_amer.inputs.times import merged, place_of
from lightning_amer.portfolio.exposure.netting import NettingSet
from lightning_amer.portfolio.exposure.position import TrainedContract
from lightning_amer.portfolio.exposure.shared_paths import INSTANT
from lightning_amer.portfolio.exposure.statistics import of_the_set

JUMP_PATHS, PEAK_PATHS = 256, 2_048
SMALL = 1e-3  # of the largest jump: a smaller one is not worth a search
EVEN_TIMES = 24  # that are searched for a peak, beside the jumps
KEPT_TIMES = 3  # for each figure, since a pilot cannot rank times that are nearly level
# How many jumps are searched. Each costs a valuation of every contract, so a larger set, whose exposure is smoother,
# gets fewer.
LEAST_SEARCHED, MOST_SEARCHED, VALUATIONS = 128, 256, 6_000


class Jump(NamedTuple):
    """A time at which the set's value jumps, and the root mean square of that jump, in today's money."""

    time: float
    size: float


def measured_jumps(
    netting: NettingSet, policies: Sequence[TrainedContract | None], generator: torch.Generator
) -> list[Jump]:
    """Return the jumps, from the largest down. Each contract is valued on both sides of its own events alone."""
    events = merged(itertools.chain(*(member.position.events() for member in netting.members)))
    market = netting.market.paths(JUMP_PATHS, generator, also=events)
    by_event: dict[int, Any] = collections.defaultdict(float)
    for member, policy in zip(netting.members, policies, strict=True):
        places = sorted({place for time in member.position.events() if (place := place_of(events, time))})
        times = merged(time for place in places for time in (events[place] - INSTANT, events[place]))
        guess = member.values(policy, market, times).guess
        for place in places:
            after, before = (place_of(times, time) or 0 for time in (events[place], events[place] - INSTANT))
            by_event[place] = by_event[place] + member.quantity * (guess[after] - guess[before])
    jumps = [Jump(events[place], jump.square().mean().sqrt().item()) for place, jump in by_event.items()]
    jumps.sort(key=lambda jump: -jump.size)
    return [jump for jump in jumps if jump.size > SMALL * jumps[0].size]


def not_searched(netting: NettingSet, jumps: Sequence[Jump]) -> float:
    """Return the size of the largest jump that :func:`search` passes over, by which a peak may be higher."""
    return max((jump.size for jump in jumps[_afforded(netting) :]), default=0.0)


def search(
    netting: NettingSet,
    policies: Sequence[TrainedContract | None],
    jumps: Sequence[Jump],
    quantile: float,
    most_paths: int,
    generator: torch.Generator,
) -> dict[str, Any]:
    """Value the set on both sides of its largest jumps, and return what that shows, as plain data.

    ``peaks`` are the few times at which the EPE, the ENE or the PFE is highest, with and without any collateral.
    ``profiles`` has the first two at all the ``times``, as :class:`DefaultTimes` takes them.
    """
    searched = jumps[: _afforded(netting)]
    even = [netting.horizon * k / EVEN_TIMES for k in range(EVEN_TIMES)]
    edges = list(_with_ends_of_spikes(netting, searched))
    times = merged([*even, *edges, *(time - INSTANT for time in [*edges, netting.horizon])])
    usual = PEAK_PATHS // 4 if netting.market.sorts_paths else PEAK_PATHS
    paths = min(usual, most_paths, netting.paths_that_fit(len(times)))
    (found,) = of_the_set(netting, policies, times, len(times), quantile, paths, generator, runs_alone=True)
    profiles = {"netted": found["netted"].unflatten(0, (2, 2)).mean(1)}
    figures = [*profiles["netted"], found["pfe"][0]]
    if netting.collateral:
        profiles["secured"] = found["secured"][1]
        figures += [*profiles["secured"], found["secured_pfe"][0]]
    if "added" in found:
        profiles["added"] = found["added"][1] if netting.collateral else found["added"].unflatten(0, (2, 2)).mean(1)
    highest = torch.stack(figures).topk(min(KEPT_TIMES, len(times))).indices
    peaks = sorted({times[place] for place in highest.flatten().tolist()})
    return {"peaks": peaks, "times": times, "profiles": {name: each.tolist() for name, each in profiles.items()}}


def _with_ends_of_spikes(netting: NettingSet, jumps: Iterable[Jump]) -> Iterable[float]:
    """Under collateral the exposure jumps again a margin period later, when the collateral catches up."""
    for jump in jumps:
        yield jump.time
        if netting.collateral:
            yield jump.time + netting.collateral.margin_period


def _afforded(netting: NettingSet) -> int:
    return min(max(VALUATIONS // len(netting.members), LEAST_SEARCHED), MOST_SEARCHED)
