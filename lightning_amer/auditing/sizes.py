"""How many paths an audit takes."""

from __future__ import annotations

import math

from lightning_amer.auditing.costs import Costs
from lightning_amer.bounds import planning
from lightning_amer.bounds.certified import Certified
from lightning_amer.bounds.planner import Planner
from lightning_amer.kernel.sampling import UNSEEN, Key, Tally
from lightning_amer.kernel.streams import Purpose

WANTED = 0.01  # of the shortfall: without a tolerance, no narrower interval is sought
PILOT_PATHS = 4_096
SPARE = 1.2  # times the paths that a pilot calls for
TOP_UPS, MOST_GROWTH = 3, 16


def stream(number: int) -> Key:
    """Name one of an audit's random streams. They are among those of the outcomes, beyond any that a price uses."""
    return Purpose.OUTCOMES, 16 + number


def final_samples(
    costs: Costs, planner: Planner, certified: Certified, tolerance: float | None
) -> tuple[Tally, Tally | None]:
    """Return a sample of what a rule costs, and one of that cost's time-stepping bias if the model has any."""
    settings, problem = certified.settings, certified.problem
    least = min(planner.fewer(PILOT_PATHS), settings.paths or PILOT_PATHS)
    pilot, shifts = costs.sample(least, stream(1)), costs.shift(least, stream(2)) if costs.finer else None
    target = tolerance or max(certified.certificate.width, WANTED * pilot.mean[0].item())
    variance = _variance_for(target, certified, shifts)

    def size(sample: Tally, unseen: float, rows: float) -> int:
        most = settings.max_paths or planner.budget(planner.pilot) / rows
        return settings.paths or math.ceil(min(max(_paths_for(variance, sample, unseen), least), most))

    rows = problem.steps * (problem.workload.mode_effort + problem.workload.policy_effort + planner.training_overhead)
    if (paths := size(pilot, costs.worst(pilot), rows)) > 32 * least:  # so much should rest on a better pilot
        pilot += costs.sample(paths // 16, stream(3))
        paths = size(pilot, costs.worst(pilot), rows)
    shifts = shifts and costs.shift(size(shifts, 0.0, 2 * planner.pilot.bias.cost), stream(4))
    sample = costs.sample(paths, stream(5))
    # A rare blunder may first show in the final sample. For a tolerance, that is then topped up, going by its spread.
    for number in range(TOP_UPS if tolerance else 0):
        wanted = size(sample, costs.worst(sample), rows)
        if costs.estimate(sample).stderr ** 2 <= variance or wanted <= sample.count:
            break
        sample += costs.sample(min(wanted - sample.count, MOST_GROWTH * sample.count), stream(6 + number))
    return sample, shifts


def _variance_for(target: float, certified: Certified, shifts: Tally | None) -> float:
    """Return the variance that the mean of each sample may have, if the interval is to be ``target`` wide.

    Where that is out of reach, sampling may add a fifth to the part of the width that no paths remove.
    """
    ours = certified.bounds
    floor = ours.gap.value + 2 * (ours.rounding + ours.beyond_samples) + (abs(shifts.mean[0].item()) if shifts else 0)
    of_gap = ours.z * ours.gap.stderr
    room = max(target - floor, of_gap + (floor + of_gap) / 5)
    return 1 / planning.lower_paths(ours.z, 1.0, room, ours.gap.stderr, 0.0) / (2 if shifts else 1) if room else 0.0


def _paths_for(variance: float, pilot: Tally, unseen: float) -> float:
    """Return the paths at which the mean of a sample like the ``pilot`` has this ``variance``, outliers included."""
    spread, outliers = pilot.deviation[0].item() ** 2, UNSEEN * max(pilot.farthest[0].item(), unseen) ** 2
    return SPARE * (spread + math.sqrt(spread**2 + 4 * outliers * variance)) / (2 * variance) if variance else 0.0
