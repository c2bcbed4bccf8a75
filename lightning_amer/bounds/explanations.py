"""Saying in a sentence why an interval is wide, or may not hold."""

from __future__ import annotations

import math

from lightning_amer.bounds.tails import Tails
from lightning_amer.kernel.sampling import Estimate
from lightning_amer.problem.problem import Problem

WIDE = 5e-3  # of the price: several times what a run without a tolerance works for
HEAVY = 0.03  # of the payments, from paths so rare that a sample has one or none
SLIGHT = 1e-3  # of the value: rare paths that carry less only widen the errors of the Greeks
WILDEST = 6.0  # the standard deviation of a log spot beyond which its mean lies outside even the pushed paths
NEGLIGIBLE = 1e-12  # a chance of NaN below this is not worth a warning


def cause_of_width(
    width: float, gap: Estimate, shift: Estimate, rounding: float, paths: int, rare_paths_matter: bool, problem: Problem
) -> str:
    """Return which part of the interval is to blame for passing ``width``, with its remedy."""
    if rare_paths_matter:
        return "rare paths carry much of the value; see the warnings"
    if 2 * rounding > max(gap.value, width / 2):
        return "single precision cannot resolve so narrow a width beside the amounts behind the price"
    has_driver = bool(problem.driver)
    if abs(shift.value) > max(gap.value, width / 2):
        if not has_driver:
            return "the time-stepping bias is too large; lower process.max_step"
        substeps = math.ceil(problem.steps / sum(date > 0 for date in problem.grid.dates))
        return f"the time-stepping bias is too large; raise model.substeps above {substeps}"
    if gap.value > width / 2:
        fewer_steps = ", or if the driver's drift is strong, set model.substeps to 2" if has_driver else ""
        return f"the duality gap is too large after the training budget; raise model.training.rounds{fewer_steps}"
    return f"the budget ran out at {paths:,} paths; raise model.valuation.max_paths"


def about_parity(problem: Problem, high: float) -> list[str]:
    """Return a warning if a convertible's interval, which ends at ``high``, lies below what its shares are worth."""
    parity = problem.quote.parity if problem.quote.may_convert else None
    if parity is None or high >= parity or problem.grid.exercisable[0] or problem.grid.opens:
        return []
    return [
        f"The price is below the parity of {parity:,.6g}, because today is not among exercise.dates. If the holder "
        "may convert today, set exercise.at_start to true."
    ]


def about_tails(tails: Tails, widened: bool, log_deviation: float) -> list[str]:
    """Return the warnings about rare paths. ``widened`` says that they were added to the interval."""
    warnings = []
    if widened:
        missed = tails.above.value + tails.below.value
        warnings.append(
            f"Paths too rare for the main sample move the value by about {missed:.2g}. The interval was widened by "
            "that, from a small importance sample, and may still not hold. The backtest leaves them out."
        )
    if tails.rare_share > HEAVY:
        warnings.append(
            f"About {tails.rare_share:.0%} of what can be paid comes from paths rarer than 1 in 300,000. "
            "Few of them are ever drawn, which is why the interval is wide beside the price."
        )
    if log_deviation > WILDEST:
        warnings.append(
            f"A log spot's standard deviation at maturity is {log_deviation:.1f}, so its mean comes from paths that "
            "no sample reaches. If the payoff grows with it, the interval may not hold."
        )
    if tails.broken > NEGLIGIBLE:
        warnings.append(
            f"The payoff or the process is NaN or infinite on rare paths, with a chance of about {tails.broken:.0e}. "
            "The interval leaves them out, and may not hold."
        )
    return warnings
