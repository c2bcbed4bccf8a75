"""Choosing the times of the grid."""

from __future__ import annotations

import bisect
import itertools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from lightning_amer.contracts.timetable import Timetable
from lightning_amer.inputs.times import between
from lightning_amer.inputs.values import DAYS_IN_YEAR, SAME_TIME
from lightning_amer.kernel.streams import Purpose, Streams, normals
from lightning_amer.problem.simulator import Simulator

HOUR = 1 / (24 * DAYS_IN_YEAR)
FEW_STEPS = 32  # up to this many, every observation is worth a step, since dM follows a hidden one less closely
LEAST_STEPS, MOST_HIDDEN = 12, 64  # what a grid that hides observations keeps to: in all, and in one step
TRIAL_PATHS, TRIAL_STRESS = 4_096, 1.5  # paths that look for the barrier, which reach about five standard deviations


class GridChoice(NamedTuple):
    """What a grid must hold: the exercise dates with the substeps between them, the payments and the model's events."""

    dates: Sequence[float]
    substeps: int
    timetable: Timetable
    events: list[float]
    stops: Sequence[float] = ()  # at which exposure is wanted
    longest_step: float = math.inf  # in years; a period that ``substeps`` leaves longer is split further

    def full(self) -> list[float]:
        """Return the times of the grid on which every observation is a step."""
        return self._with(self.timetable.fixings)

    def for_new_run(self, simulator: Simulator) -> list[float]:
        """Return the times for a new run. Where observations are frequent, they keep only a few observations."""
        full, needed, observations = self.full(), self._with([]), self.timetable.fixings
        may_hide = simulator.fixings_share_steps or (simulator.has_barrier and simulator.positive_spots)
        if not may_hide or simulator.is_built_on_grid or len(full) <= max(2 * len(needed), FEW_STEPS + 1):
            return full
        kept = []
        for start, end in itertools.pairwise(needed):
            inner = between(observations, start, end)
            parts = math.ceil(max(LEAST_STEPS * (end - start) / self.dates[-1] - 0.25, len(inner) / MOST_HIDDEN))
            kept += [inner[len(inner) * k // parts] for k in range(1, parts)] if inner else []
        first_step = self._with(kept)[:2]
        return self._with([*kept, *_first_in_reach(simulator, between(observations, *first_step))])

    def from_stored(self, stored: Sequence[float]) -> list[float]:
        """Return a checkpoint's times, with any that is an hour off one of today's moved onto it.

        A checkpoint may have measured the time between two midnights across a change to summer time.
        """
        full, times = self.full(), []
        for time in stored:
            place = bisect.bisect(full, time)
            nearest = min(full[max(place - 1, 0) : place + 1], key=lambda other: abs(other - time))
            times.append(nearest if SAME_TIME < abs(nearest - time) < HOUR + SAME_TIME else time)
        return times

    def _with(self, observations: Iterable[float]) -> list[float]:
        edges = [0.0, *(date for date in self.dates if date > 0)]
        inner = []
        for start, end in itertools.pairwise(edges):
            parts = max(self.substeps, math.ceil((end - start - SAME_TIME) / self.longest_step))
            inner += [start + (end - start) * k / parts for k in range(1, parts)]
        paying = [date.time for date in self.timetable.dates if not date.only_fixes]
        for time in [*observations, *paying, *self.events, *self.stops, *inner]:
            place = bisect.bisect(edges, time)
            if all(abs(time - near) >= SAME_TIME for near in edges[max(place - 1, 0) : place + 1]):
                edges.insert(place, time)
        return edges


def _first_in_reach(simulator: Simulator, observations: Sequence[float]) -> list[float]:
    """Return the first of ``observations`` that can change the memory, if there is one.

    The first step must end there. Delta, gamma and theta move the law of that step's end, and of nothing before it.
    """
    if not simulator.has_barrier:
        return list(observations[:1])
    generator, state = (
        Streams(0).generator(Purpose.PRESIMULATION),
        simulator.start(min(TRIAL_PATHS, 2**22 // len(simulator.spot))),
    )
    low, high = simulator.barrier_levels(state)
    for start, end in itertools.pairwise([0.0, *observations]):
        noise = normals(generator, len(state), simulator.noise_size(start, end))
        try:
            state = simulator.move(state, start, end, TRIAL_STRESS * noise)
            spots = simulator.columns.spots(state)
            if ((spots <= low) | (spots >= high)).any():
                return [end]
        except Exception:  # an early end is always safe, and the checks that follow name a fault in a user's step
            return [end]
    return []
