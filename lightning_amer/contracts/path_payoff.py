"""The base classes of payoffs that see the time and may remember the path, on assets or on interest rates."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import ClassVar

import torch
from torch import Tensor

from lightning_amer.contracts.contract import Terms, require_supplied
from lightning_amer.contracts.exercise import Exercise, Remaining
from lightning_amer.contracts.hints import Hints
from lightning_amer.contracts.payoff import Payoff
from lightning_amer.contracts.timetable import Timetable
from lightning_amer.inputs import arrays, specs, values
from lightning_amer.inputs.declarations import Argument, Unit, declares
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.values import Time
from lightning_amer.market.observables import Bonds, Prices, Selection, Spots
from lightning_amer.processes.model import Model


@declares(observations=Argument(Unit.SCHEDULE), payment_dates=Argument(Unit.SCHEDULE))
class PathPayoff(Payoff):
    """A payoff that carries state along the path, its memory, and sees the time.

    The memory changes only at ``observations``: a count of even dates, a list of times, a schedule, or None for the
    exercise dates. An observation on an exercise date comes before the decision. A payoff that needs only the time
    implements :meth:`forward` alone.
    """

    memory_names: tuple[str, ...] = ()
    """A name for each column of the memory."""

    observations: int | Sequence[Time] | dict | None = None

    payment_dates: int | Sequence[Time] | dict | None = None
    """When :meth:`cash_flow` and :meth:`ends` are asked. By default, at the observations."""

    principal: float | None = None
    """Set this for a note. To be repaid less, on exercise or at maturity, is then reported as a loss."""

    remembers_past: bool = False
    """Set this if :meth:`remember` takes account of the observations before today, which may then stay listed."""

    def remember(self, spot: Tensor) -> Tensor:
        """Return today's memory ``(paths, memory)``, given today's spots ``(paths, assets)``."""
        return spot.new_zeros(len(spot), len(self.memory_names))

    def update(self, spot: Tensor, memory: Tensor, time: float) -> Tensor:
        """Return the memory ``(paths, memory)`` after observing ``spot (paths, assets)`` at ``time``."""
        return memory

    def forward(self, spot: Tensor, memory: Tensor, time: float) -> Tensor:  # type: ignore[override]
        """Return the payment ``(paths,)`` for exercise at ``time``, in years from today."""
        raise NotImplementedError(f"{type(self).__name__} must define forward(spot, memory, time).")

    def moneyness(self, spot: Tensor, memory: Tensor, time: float) -> Tensor:  # type: ignore[override]
        """Return the payment ``(paths,)`` before it is floored at zero."""
        return self.forward(spot, memory, time)

    def cash_flow(self, spot: Tensor, memory: Tensor, time: float) -> Tensor:
        """Return what the holder is paid ``(paths,)`` on a payment date, whatever is then decided.

        The memory has seen that date's observation. Nothing is paid today.
        """
        return torch.zeros_like(spot[:, 0])

    def ends(self, spot: Tensor, memory: Tensor, time: float) -> Tensor:
        """Tell ``(paths,)`` whether the contract ends on a payment date: after its cash flow, and before exercise."""
        return torch.zeros_like(spot[:, 0], dtype=torch.bool)

    def safe_range(self, memory: Tensor) -> tuple[Tensor | float, Tensor | float]:
        """Return a barrier's lower and upper level for each spot. Both broadcast to ``(paths, assets)``.

        It is a claim: away from the payment dates, :meth:`update` changes nothing while every spot is strictly
        between them. Frequent observations then cost no step of the networks each. Use minus or plus infinity for
        a level that there is not, or that no longer matters.
        """
        return math.inf, -math.inf  # no spot is safe

    # The rest makes a general contract of these members.

    method_names: ClassVar[Mapping[str, str]] = {
        **Payoff.method_names,
        "first_memory": "remember",
        "on_observation": "update",
        "on_payment_date": "cash_flow",
        "ends_on": "ends",
        "barrier_levels": "safe_range",
    }

    def declare_terms(self, model: Model, exercise: Exercise) -> Terms:
        terms = super().declare_terms(model, exercise)
        has_flows, has_ends = _defines(self, "cash_flow"), _defines(self, "ends")
        observations = _observation_times(self, exercise, pays=has_flows or has_ends)
        payments = self._payment_times(observations, exercise) if has_flows or has_ends else []
        return dataclasses.replace(
            terms,
            memory_names=tuple(self.memory_names),
            observations=observations,
            payments=payments,
            has_flows=has_flows,
            has_ends=has_ends,
            principal=self.principal if payments else None,
        )

    def _payment_times(self, observations: list[float], exercise: Exercise) -> list[float]:
        if self.payment_dates is None:
            return observations
        return exercise.remaining(self.payment_dates, "payoff.payment_dates").times

    def declare_timetable(self, terms: Terms, exercise: Exercise) -> Timetable:
        names = {"end": "knock-out" if terms.principal is None else "autocall", "barrier": "knock-in"}
        return dataclasses.replace(super().declare_timetable(terms, exercise), names=names)

    def declare_hints(self) -> Hints:
        has_barrier = _defines(self, "safe_range") and specs.still_describes(self, "safe_range", ("update", "remember"))
        is_on_spots = self._observed_kind is Spots
        return super().declare_hints()._replace(depends_on_time=True, has_barrier=has_barrier and is_on_spots)

    def first_memory(self, prices: Prices) -> Tensor:
        return self.remember(prices[0])

    def on_observation(self, prices: Prices, memory: Tensor, time: float) -> Tensor:
        return self.update(prices[0], memory, time)

    def on_payment_date(self, prices: Prices, memory: Tensor, time: float) -> Tensor:
        return self.cash_flow(prices[0], memory, time)

    def ends_on(self, prices: Prices, memory: Tensor, time: float) -> Tensor:
        return self.ends(prices[0], memory, time)

    def on_exercise(self, prices: Prices, memory: Tensor, time: float) -> Tensor:
        return self.forward(prices[0], memory, time)

    def moneyness_of(self, prices: Prices, memory: Tensor, time: float) -> Tensor:
        return self.moneyness(prices[0], memory, time)

    def barrier_levels(self, memory: Tensor) -> tuple[Tensor | float, Tensor | float]:
        return self.safe_range(memory)


class RatesPayoff(PathPayoff):
    """A payoff on interest rates. It is a :class:`PathPayoff` whose methods get ``bonds`` in place of ``spot``.

    ``bonds`` is ``(paths, maturities)``: the price, at that time, of one unit of cash at each of ``maturities``.
    A bond that matures just then is worth 1, and one that has matured is worth 0.
    """

    maturities: Sequence[Time] | None = None
    """The dates of the bonds, in order. They may lie after ``exercise.maturity``, which is the default."""

    notional: float | None = None
    """Set this, and a run without a tolerance works for a width of 0.1 basis points of it."""

    def forward(self, bonds: Tensor, memory: Tensor, time: float) -> Tensor:  # type: ignore[override]
        """Return the payment ``(paths,)`` for exercise at ``time``, in years from today."""
        raise NotImplementedError(f"{type(self).__name__} must define forward(bonds, memory, time).")

    _observed_kind = Bonds

    def declare_selection(self, model: Model) -> Selection:
        return super().declare_selection(model)._replace(underlying=())

    def declare_terms(self, model: Model, exercise: Exercise) -> Terms:
        require_supplied(Bonds, model, self)
        if exercise.american:
            name = type(self).__name__
            raise InputError("exercise.american", f"{name} is priced on its exercise dates alone; list them.")
        terms = super().declare_terms(model, exercise)
        written = [exercise.maturity] if self.maturities is None else self.maturities
        bonds = Bonds(tuple(values.schedule(written, "payoff.maturities", exercise.valuation_date, ageing=True)))
        return dataclasses.replace(terms, observables=(bonds,), notional=self.notional)


def payoff_observations(payoff: PathPayoff, exercise: Exercise) -> Remaining:
    """Return what is left of a path payoff's observations, which by default are the exercise dates."""
    if payoff.observations is None:
        return Remaining(list(exercise.times), exercise.passed)
    return exercise.remaining(payoff.observations, "payoff.observations")


def dated_observations(payoff: PathPayoff, exercise: Exercise) -> list[float] | None:
    """Return the times of all of a path payoff's observations, including those that have passed, if they are dates."""
    written = specs.arguments(exercise)["dates"] if payoff.observations is None else payoff.observations
    if not (values.is_list(written) and all(map(values.is_date, arrays.as_python(written)))):
        return None
    return values.schedule(written, "payoff.observations", exercise.valuation_date, ageing=True)


def _observation_times(payoff: PathPayoff, exercise: Exercise, pays: bool) -> list[float]:
    times, passed = payoff_observations(payoff, exercise)
    if passed and payoff.memory_names and payoff.remembers_past is not True:
        raise InputError(
            "payoff.observations",
            f"{passed:,} have passed, and {type(payoff).__name__} does not say what they left in "
            f"{', '.join(payoff.memory_names)}. Have remember() give that, and set remembers_past = True.",
        )
    pays_on_them = pays and payoff.payment_dates is None
    if exercise.american and payoff.observations is None and (payoff.memory_names or pays_on_them):
        raise InputError("payoff.observations", "list or count them: exercise.american varies the exercise dates.")
    return times


def _defines(payoff: PathPayoff, method: str) -> bool:
    """Tell whether a payoff has its own ``method``. A user's class may keep something else under that name."""
    found = getattr(payoff, method, None)
    return callable(found) and getattr(found, "__func__", None) is not getattr(PathPayoff, method)
