"""Solving in one call, and its result."""

from __future__ import annotations

import copy
import math
from typing import Any

import torch

from lightning_amer.bounds.certifier import ABOUT_WIDTH
from lightning_amer.contracts.contract import Contract
from lightning_amer.contracts.exercise import Exercise
from lightning_amer.inputs import values
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.written import is_percentage
from lightning_amer.methods.data import PathData
from lightning_amer.methods.method import Method
from lightning_amer.methods.method_two import MethodII
from lightning_amer.methods.pricing import as_device, require_model_and_data
from lightning_amer.methods.solo import with_gradients
from lightning_amer.methods.solving.search import NO_LIMITS, Root, Search
from lightning_amer.methods.solving.trials import Trials
from lightning_amer.processes.model import Model
from lightning_amer.results import markup
from lightning_amer.results.number_texts import decimals, interval_text
from lightning_amer.runtime.constants import CPU
from lightning_amer.runtime.devices import full_precision, usable
from lightning_amer.runtime.threads import one_thread

QUESTION = ("key", "price", "tolerance", "between", "clean")


class Solved:
    """The value of a key that gives a price, with its interval. docs/guides/solving.md describes its entries."""

    def __init__(self, content: dict[str, Any], is_percentage: bool) -> None:
        self._content, self._is_percentage = content, is_percentage

    def to_dict(self) -> dict[str, Any]:
        """Return everything, as plain data."""
        return copy.deepcopy(self._content)

    def __repr__(self) -> str:
        rows = self._summary()
        lines = [*rows.items(), *(("warning", text) for text in self._content["warnings"])]
        return "\n".join(f"{name:<{max(map(len, rows))}}  {text}" for name, text in lines)

    def _repr_html_(self) -> str:
        return markup.fragment(markup.table(self._summary().items(), has_header=False), self._content["warnings"])

    def _summary(self) -> dict[str, str]:
        found, (scale, unit) = self._content, (100, "%") if self._is_percentage else (1, "")
        value, low, high = (scale * found[end] for end in ("value", "low", "high"))
        rows = {
            found["key"]: f"{value:.{decimals(high - low) + 1}f}{unit}",
            f"{100 * found['confidence']:g}% interval": interval_text(low, high) + (", in percent" if unit else ""),
            "gives a clean price" if found["clean"] else "gives a price": f"{found['price']:,.10g}",
        }
        if tolerance := found["tolerance"]:
            rows["tolerance"] = f"{tolerance['requested']:g} {'met' if tolerance['met'] else 'NOT MET'}"
        return rows


def solve(
    process: Model,
    payoff: Contract,
    exercise: Exercise,
    key: str,
    price: float,
    tolerance: float | None = None,
    *,
    between: Any = None,
    clean: bool | None = None,
    model: type[Method] = MethodII,
    data: PathData | None = None,
    device: str | torch.device = "cpu",
    **options: Any,
) -> Solved:
    """Return the value of a key at which a contract is worth a price, with a certified interval.

    Args:
        process: How the market moves.
        payoff: What exercise pays.
        exercise: Who may exercise, and when.
        key: As in a config, such as ``payoff.coupon`` or ``process.volatility``. Its present value is the first guess.
        price: What the contract should be worth, in the units of a result's ``price``.
        tolerance: The width wanted of the interval, in the key's own units.
        between: The least and the greatest value to try.
        clean: Whether the ``price`` leaves out accrued interest.
        model: As for :func:`price`.
        data: As for :func:`price`.
        device: As for :func:`price`.
        options: The model's other arguments, such as ``seed`` and ``valuation``.

    Example:
        >>> import lightning_amer as la
        >>> market, put, dates = la.BlackScholes(36, 0.06, 0.3), la.Put(40), la.Exercise(1, 4)
        >>> round(la.solve(market, put, dates, "process.volatility", 4.3616, tolerance=0.002).to_dict()["value"], 2)
        0.2
    """
    require_model_and_data(model, data)
    with with_gradients(), full_precision(CPU):
        method = model(process, payoff, exercise, **options)
    question = {"key": key, "price": price, "tolerance": tolerance, "between": between, "clean": clean}
    return solve_with(method, question, data, usable(as_device(device)))


def question_of(section: dict[str, Any]) -> dict[str, Any]:
    """Read a config's section ``solve``, which must have a key and a price."""
    return dict(zip(QUESTION, values.mapping(dict.fromkeys(QUESTION[2:]) | section, "solve", QUESTION), strict=True))


def solve_with(method: Method, question: dict[str, Any], data: PathData | None, device: torch.device) -> Solved:
    """Solve for an untrained ``method``'s contract. The ``question`` has some of the arguments of :func:`solve`.

    Without a tolerance of the key, each price has the method's own.
    """
    price, tolerance = values.number(question["price"], "price"), question.get("tolerance")
    if is_percentage(question["price"]):
        raise InputError(
            "price", "it is in money, as a result's price is, and not a share of the notional; write it so."
        )
    tolerance = None if tolerance is None else values.positive(tolerance, "tolerance")
    is_clean, limits = values.optional_flag(question.get("clean"), "clean"), _limits(question.get("between"))
    if is_clean and method.problem.quote.accrued is None:
        raise InputError("clean", "the contract accrues no interest, so it has only one price; remove this.")
    if data:
        method.attach(data)
    with torch.no_grad(), full_precision(device), one_thread():
        trials = Trials(method.to(device), question["key"], bool(is_clean), bool(method.progress.generation))
        advice = "Check the price, which is in money and not per 100" if is_clean else "Check the price"
        search = Search(trials, price, limits, advice + ("." if limits == NO_LIMITS else ", or widen between."))
        root = search.root(_first_guess(trials, limits), tolerance, method.tolerance)
        of_the_price = trials.warnings
        search.require_one_answer(root)
    warnings = [*method.start_warnings, *search.warnings]
    warnings += [text for text in of_the_price if not (tolerance and text.startswith(ABOUT_WIDTH))]
    if is_clean is None and method.problem.quote.accrued:
        warnings.append("The price is taken to include accrued interest. If it is a clean price, set clean to true.")
    verdict = tolerance and _verdict(root, tolerance, of_the_price)
    if verdict and not verdict["met"]:
        warnings.append(f"The tolerance of {tolerance:g} was missed: {verdict['reason']}.")
    content = root.interval() | {
        "key": trials.key.name,
        "price": price,
        "clean": bool(is_clean),
        "confidence": method.valuation.confidence,
        "tolerance": verdict,
        "price_at_low": [root.low.low, root.low.high],
        "price_at_high": [root.high.low, root.high.high],
        "warnings": warnings,
    }
    return Solved(content, trials.key.is_percentage)


def _limits(between: Any) -> tuple[float, float]:
    if between is None:
        return NO_LIMITS
    ends = [values.number(end, "between") for end in values.listed(between, "between", 2)]
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise InputError("between", "expected the least value and then the greatest, such as [0.1, 0.5].")
    return ends[0], ends[1]


def _first_guess(trials: Trials, limits: tuple[float, float]) -> float:
    given, (least, most) = trials.key.given, limits
    if given is not None and least <= given <= most:
        return given
    if not math.isfinite(most - least):
        raise InputError("key", f"{trials.key.name} is not set; give it a value, which is the first guess.")
    return (least + most) / 2


def _verdict(root: Root, tolerance: float, of_the_price: list[str]) -> dict[str, Any]:
    if root.high.at - root.low.at <= tolerance:
        return {"requested": tolerance, "met": True, "reason": None}
    causes = [text.partition("missed: ")[2].rstrip(".") for text in of_the_price if text.startswith(ABOUT_WIDTH[0])]
    reason = causes[0] if causes else "the price moves too little with the key near the answer"
    return {"requested": tolerance, "met": False, "reason": reason}
