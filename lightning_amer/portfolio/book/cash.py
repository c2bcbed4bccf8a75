"""The cash that a contract has paid between two runs, as far as those two runs show it."""

from __future__ import annotations

from lightning_amer.inputs.values import SAME_TIME
from lightning_amer.problem.problem import Problem


def cash_paid(before: Problem, now: Problem | None, elapsed: float) -> float | str:
    """Return what was in the price ``before``, and was paid in the ``elapsed`` years since; or why that is unknown.

    ``now`` is the same contract today, or None if it has come to its end. What an exercise pays is not counted.
    """
    settlement, until = before.settlement(), elapsed + SAME_TIME
    due = [each for each in settlement.owed if each.paid < until]
    if any(each.grows_over for each in due):
        if now and (paid_since := now.settlement().paid_since):
            return paid_since(-elapsed)
        return "a floating coupon depends on rates that were fixed between the two runs"
    if now is None and before.steps:
        return "it ended between the two runs, on prices that neither has"
    cash = sum(each.size for each in due)
    if now is None:
        is_listed = before.terms.is_redeemed or before.terms.repaid_today is not None
        start = before.start(1, dtype=before.finest_dtype)
        return cash if is_listed else cash + before.side * before.rewards.paid_today(start).item()
    for time in () if settlement.lists_flows or not before.terms.has_flows else before.terms.payments:
        if time > SAME_TIME and (settlement.paid_at(time) if settlement.paid_at else time) < until:
            if abs(time - elapsed) > SAME_TIME or not now.assets or now.assets != before.assets:
                return "a payment depends on prices between the two runs"
            cash += _flow_today(before, now, time)
    return cash - sum(
        each.size for each in now.settlement().owed if each.paid < SAME_TIME
    )  # which is still in the price


def _flow_today(before: Problem, now: Problem, time: float) -> float:
    """Return what the earlier contract pays at ``time``, which is today, on today's spots."""
    state, step = before.start(1, dtype=before.finest_dtype), before.grid.step_at(time)
    state = before.dynamics.observe(before.columns.with_spots(state, now.simulator.spot[None].to(state)), step)
    flow = before.stage_without_decision(state, step).cash
    return 0.0 if flow is None else before.side * flow.item() / before.simulator.discount(time)
