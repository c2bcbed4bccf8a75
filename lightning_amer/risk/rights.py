"""What a contract with several rights reports beside its price: the value of fewer, and the intrinsic value."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor

from lightning_amer.bounds.certified import Certified
from lightning_amer.kernel.decisions import best_value, value_at_maturity
from lightning_amer.kernel.interval import NOTHING, Interval
from lightning_amer.kernel.recursion import NOBODY, first_value
from lightning_amer.kernel.sampling import Estimate, tally
from lightning_amer.kernel.streams import Purpose
from lightning_amer.networks.valuing import policy_of, whole_paths
from lightning_amer.problem.modes import Rights
from lightning_amer.problem.problem import Problem

ROWS = 6e6  # for each sample: about what the price's own takes in a brief run
COST_SHARE = 0.25  # of the rows of the lower bound, for the values of fewer rights, which need every mode on every path
ROUNDING = 2e-6  # of the price, for sums over the rights in single precision


def several_rights(problem: Problem) -> Rights | None:
    """Return the contract's rights, if it has several and some time in which to use them."""
    modes = problem.modes
    return modes if isinstance(modes, Rights) and modes.several and problem.steps else None


def has_intrinsic_value(problem: Problem) -> bool:
    """Tell whether a desk would ask for it: where there is a schedule to choose, or forwards and no shares."""
    has_only_forwards = problem.assets > 0 and _knows_forwards(problem) and not problem.risks.has_shares
    return problem.modes.several or has_only_forwards


def _knows_forwards(problem: Problem) -> bool:
    return problem.closed_forms.has_forwards or problem.closed_forms.forward_price(0.0) is not None


def by_rights(certified: Certified, modes: Rights) -> dict[str, list[Any]] | str:
    """Return a price and an interval for each number of rights. The recursions give them all on the same paths."""
    solution, problem = certified.solution, certified.problem
    if modes.are_ample:
        return (
            f"only {modes.most_takes:,} take(s) fit, so the rights cannot run out; ask for that many to see each value"
        )
    if certified.rare_paths_matter:
        return "paths too rare for its sample carry much of the value"

    def sample(count: int, generator: torch.Generator) -> Tensor:
        return first_value(whole_paths(policy_of(solution), count, generator), NOBODY)[:: modes.waits]

    most = certified.certificate.paths["lower_bound"]
    share = min(1 / 3, COST_SHARE * problem.workload.policy_effort / problem.workload.mode_effort)
    paths = min(max(int(certified.effort * ROWS / certified.path_cost), int(share * most)), most)
    chunk = solution.whole_chunk(8_192)
    policy = tally(sample, modes.levels, paths, chunk, certified.streams, (Purpose.OUTCOMES, 3))
    assert certified.gaps_by_level
    (gap, gap_error), z, bias = certified.gaps_by_level, certified.settings.z, certified.certificate.time_stepping_bias
    # Time stepping is measured for all the rights, and is taken to move fewer by no more.
    slack = ROUNDING * policy.mean.abs().max() + certified.bounds.rounding
    slack += abs(bias.value) + z * bias.stderr if bias else 0
    played = Estimate(policy.mean, policy.stderr())
    found = Interval.between(played, played.plus(Estimate(gap, gap_error))).allowing(NOTHING, NOTHING, slack)
    price, low, high = torch.stack([found.value, found.low(z), found.high(z)]).clamp(min=problem.rewards.least_value)
    table = torch.stack([price, low, high] if problem.side > 0 else [-price, -high, -low])
    table[:, -1] = table.new_tensor([certified.certificate.price, *certified.certificate.confidence_interval])
    return {
        "rights": list(range(1, modes.levels + 1)),
        **dict(zip(("price", "low", "high"), table.tolist(), strict=True)),
    }


def intrinsic_value(problem: Problem) -> float | str:
    """Return the value of the best fixed schedule, if every spot were to be today's forward price for its date."""
    if problem.simulator.has_random_rates or not _knows_forwards(problem):
        return "it is defined on the forward prices of assets"
    *stages, last = (problem.stage(state, step) for step, state in enumerate(_forward_states(problem)))
    value = value_at_maturity(last, problem.modes.count)
    for stage in reversed(stages):
        value = best_value(stage, value)
    return problem.side * value[problem.modes.today].item() + 0.0


def _forward_states(problem: Problem) -> Iterator[Tensor]:
    """Yield the state ``(1, columns)`` at each grid time, on the path that follows the forward prices."""
    state, columns = problem.start(1, dtype=problem.finest_dtype), problem.columns
    yield state
    for step, hidden in enumerate(problem.grid.hidden):
        for start, end in itertools.pairwise([problem.times[step], *hidden, problem.times[step + 1]]):
            if (price := problem.closed_forms.forward_price(end)) is None:
                spots = columns.spots(state) * problem.simulator.log_growth(start, end, state).exp()
            else:
                spots = torch.full_like(columns.spots(state), price)
            state = columns.with_spots(state, spots)
            state = (
                problem.simulator.observe_at(state, end) if end in hidden else problem.dynamics.arrive(state, step + 1)
            )
        yield state
