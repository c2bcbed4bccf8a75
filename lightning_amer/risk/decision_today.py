"""Should we exercise today? The answer rests on a certified value of holding on."""

from __future__ import annotations

import math
from typing import Any

from lightning_amer.bounds.certified import Certified
from lightning_amer.bounds.certifier import certify
from lightning_amer.bounds.planner import Planner
from lightning_amer.risk.today import rewards_of_stopping


def decision_today(certified: Certified) -> dict[str, Any] | None:
    """Return the ``decision_today`` entry of a result, if today is an exercise date of a contract with one right.

    Both the continuation value and the exercise value leave out what is owed whatever is decided.
    """
    problem, certificate = certified.problem, certified.certificate
    is_decided = problem.timetable.repayment or (not problem.steps and problem.ends_in_redemption)
    if is_decided or not (rewards := rewards_of_stopping(problem)):
        return None
    start = problem.start(1, dtype=problem.finest_dtype)
    if problem.timetable.ends_by_memory and problem.rewards.ends(start, 0).item():
        return None
    exercise_value = problem.side * problem.rewards.paid_today(start).item()
    call_value = rewards[1]

    def holding(interval: tuple[float, float]) -> list[float]:
        return [end - problem.rewards.owed_today for end in interval]

    def gains(continuation: list[float]) -> list[float]:
        return [problem.side * (end - exercise_value) for end in continuation]

    # A contract that is surely worth more than exercise is worth just what holding it is, so its own interval serves.
    continuation = holding(certificate.confidence_interval) if problem.steps else [0.0, 0.0]
    if problem.steps and (min(gains(continuation)) <= 0 or continuation[1] >= call_value):
        tolerance = certificate.tolerance["requested"] if certificate.tolerance else None
        planner = Planner(
            certified.solution.without_decisions(range(1)), certified.settings, tolerance, certified.streams
        )
        continuation = holding(certify(planner).certificate.confidence_interval)
    least, most = sorted(gains(continuation))
    action = "hold" if least > 0 or least == most == 0 else "exercise" if most < 0 else "too_close"
    entry = {"action": action, "continuation": continuation, "exercise_value": exercise_value}
    if problem.grid.events_at[0].rights[0].in_cash and problem.rewards.takes_cash(start, 0).item():
        if not problem.steps:  # it is simply repaid
            return None
        entry |= {"is_put": True} if math.isfinite(exercise_value) else {}
    if len(problem.decision(start, 0).turns) == 1:
        return entry
    if call_value <= exercise_value:  # a call forces the holder's hand
        entry |= {"action": "exercise"} | ({"forced_by_call": True} if action == "hold" else {})
    elif call_value <= continuation[1]:
        entry["action"] = "call" if call_value < continuation[0] else "too_close"
    amounts = {"exercise_value": exercise_value, "call_value": call_value}
    return entry | {name: amount if math.isfinite(amount) else None for name, amount in amounts.items()}
