"""The audit of an exercise rule: its value, the true price, and the shortfall between them."""

from __future__ import annotations

import contextlib
import inspect
import math
from collections.abc import Callable
from typing import Any

import torch

from lightning_amer.auditing.costs import Costs, Fault, steps_with_a_decision
from lightning_amer.auditing.findings import Audit
from lightning_amer.auditing.rule import Rule, RulePolicy, columns_of
from lightning_amer.auditing.sizes import final_samples, stream
from lightning_amer.bounds.certifier import certify
from lightning_amer.bounds.planner import Planner
from lightning_amer.contracts.contract import Contract
from lightning_amer.contracts.exercise import Exercise
from lightning_amer.inputs import values
from lightning_amer.inputs.errors import InputError
from lightning_amer.kernel.interval import NOTHING, Bounds
from lightning_amer.kernel.sampling import Tally
from lightning_amer.methods.data import PathData
from lightning_amer.methods.method import Method
from lightning_amer.methods.method_two import MethodII
from lightning_amer.methods.pricing import as_device, require_model_and_data
from lightning_amer.methods.solo import with_gradients
from lightning_amer.methods.training_only import trained_planner
from lightning_amer.networks.valuing import follow
from lightning_amer.processes.model import Model
from lightning_amer.results.number_texts import time_text
from lightning_amer.results.terms import in_words
from lightning_amer.runtime.constants import CPU
from lightning_amer.runtime.devices import full_precision, usable
from lightning_amer.runtime.threads import one_thread

PRICE_SHARE = 0.8  # of the tolerance: the price's own, which keeps the duality gap within the shortfall's
TRIAL_PATHS = 256
REMEDIES = {
    "sampling error": ", so raise model.valuation.paths or max_paths",
    "duality gap": ", so train for longer, with model.training.rounds",
}


def audit(
    process: Model,
    payoff: Contract,
    exercise: Exercise,
    policy: Rule,
    tolerance: float | None = None,
    *,
    model: type[Method] = MethodII,
    data: PathData | None = None,
    device: str | torch.device = "cpu",
    **options: Any,
) -> Audit:
    """Return what an exercise rule of your own is worth, and what it gives up beside the best one.

    Args:
        process: How the market moves.
        payoff: What exercise pays.
        exercise: Who may exercise, and when.
        policy: A function of ``states``, a NumPy array ``(rows, columns)`` with a saved model's columns, and of the
            ``time`` in years. It returns ``(rows,)`` whether to exercise or call, or else the names of the actions.
        tolerance: The width wanted of the shortfall's interval, in price units.
        model: As for :func:`price`.
        data: As for :func:`price`.
        device: As for :func:`price`. The rule itself is always given NumPy arrays.
        options: The model's other arguments, such as ``seed`` and ``valuation``.
    """
    require_model_and_data(model, data)

    def build(width: float | None) -> Method:
        return model(process, payoff, exercise, tolerance=width, **options)

    return audit_with(build, policy, tolerance, data, usable(as_device(device)))


def audit_with(
    build: Callable[[float | None], Method], rule: Rule, tolerance: Any, data: PathData | None, device: torch.device
) -> Audit:
    """Audit a ``rule`` with the method that ``build`` makes for a tolerance of the price."""
    _require_function(rule)
    tolerance = None if tolerance is None else values.positive(tolerance, "model.tolerance")
    with with_gradients(), full_precision(CPU):
        method = build(tolerance and PRICE_SHARE * tolerance)
    _require_one_party_and_dates(method)
    with torch.no_grad(), full_precision(CPU):  # a rule that cannot be followed fails now, and not after training
        generator = method.streams.generator(*stream(0))
        for _ in follow(RulePolicy(method.solution, rule, TRIAL_PATHS), TRIAL_PATHS, generator):
            pass
    planner = trained_planner(method, data, device)
    with torch.no_grad(), full_precision(device), one_thread():
        content = _findings(planner, rule, tolerance)
    content["warnings"][:0] = [*method.problem.warnings, *method.start_warnings]
    return Audit(content)


def _require_function(rule: Any) -> None:
    try:
        with contextlib.suppress(ValueError):  # some compiled functions have no signature
            inspect.signature(rule).bind("states", "time")
    except TypeError as error:
        raise InputError("policy", f"expected a function of two arguments, the states and the time: {error}.") from None


def _require_one_party_and_dates(method: Method) -> None:
    problem = method.problem
    if "call" in problem.timetable.names:
        raise InputError("payoff", "both parties decide in this contract, and an audit is of one; drop the call.")
    if problem.driver:
        raise InputError("process", "a price under a driver turns on more than exercise, so a rule cannot be audited.")
    if problem.grid.is_american:
        raise InputError("exercise.american", "a rule is audited on listed dates; remove this, and list enough dates.")
    if not (problem.steps and steps_with_a_decision(problem)):
        raise InputError("exercise.dates", "there is no decision before maturity, so there is nothing to audit.")


def _findings(planner: Planner, rule: Rule, tolerance: float | None) -> dict[str, Any]:
    """Certify the price, sample what the rule costs, and return the content of the result."""
    certified = certify(planner)
    ours, certificate, problem = certified.bounds, certified.certificate, certified.problem
    costs = Costs(certified.solution, rule, certified.streams)
    sample, shifts = final_samples(costs, planner, certified, tolerance)
    cost, shift = costs.estimate(sample), shifts.estimate() if shifts else NOTHING
    rare = ours.below.plus(ours.above)
    # The best policy is worth at least as much as ours, and at most the duality gap more.
    shortfall = Bounds(cost, ours.gap, shift, ours.rounding, ours.z, 0.0, rare, rare)
    value, its_shift = ours.policy.plus(cost.negated()), ours.shift.plus(shift.negated())
    of_rule = Bounds(value, NOTHING, its_shift, ours.rounding, ours.z, -math.inf, rare, rare)
    verdict = tolerance and _verdict(shortfall, tolerance)
    warnings = [text for text in certificate.warnings if not text.startswith("The tolerance of")]  # the price's own
    if verdict and not verdict["met"]:
        warnings.append(f"The tolerance of {tolerance:g} was missed: {verdict['reason']}.")
    low, high = certificate.confidence_interval
    return {
        "price": {"value": certificate.price, "low": low, "high": high},
        "policy_value": of_rule.interval.times(problem.side).ends(ours.z),
        "shortfall": {"value": max(shortfall.interval.value, 0.0), "low": shortfall.low, "high": shortfall.high},
        "width_parts": shortfall.parts(),
        "by_date": _by_date(costs, sample),
        "party": "holder" if problem.side > 0 else "issuer",
        "description": in_words(problem),
        "columns": columns_of(problem),
        "actions": list(problem.modes.names),
        "valuation_date": problem.grid.today and problem.grid.today.isoformat(),
        "confidence": certificate.confidence,
        "tolerance": verdict,
        "paths": sample.count,
        "warnings": warnings,
    }


def _verdict(shortfall: Bounds, tolerance: float) -> dict[str, Any]:
    if shortfall.high - shortfall.low <= tolerance:
        return {"requested": tolerance, "met": True, "reason": None}
    largest = max(shortfall.parts(), key=lambda part: part["size"])["part"]
    remedy = REMEDIES.get(largest, "")
    return {"requested": tolerance, "met": False, "reason": f"the largest part of the width is the {largest}{remedy}"}


def _by_date(costs: Costs, sample: Tally) -> list[dict[str, Any]]:
    means, today, rows = costs.by_date(sample.mean).tolist(), costs.problem.grid.today, []
    # A fault that was never seen may still have a small chance.
    of_chances, of_costs = (costs.by_date(sample.stderr(unseen)).tolist() for unseen in (1.0, 0.0))
    for k, step in enumerate(costs.steps):
        time = costs.problem.times[step]
        faults = {
            fault.name.lower(): {
                "chance": {"value": means[k][fault][0], "stderr": of_chances[k][fault][0]},
                "cost": {"value": means[k][fault][1], "stderr": of_costs[k][fault][1]},
            }
            for fault in Fault
        }
        rows.append({"time": time, "date": today and time_text(time, today), **faults})
    return rows
