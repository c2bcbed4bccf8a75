"""A model on one valuation date, on any device."""

from __future__ import annotations

import copy
import datetime
import functools
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from lightning_amer.inputs import package, specs
from lightning_amer.inputs.attributes import as_working_copy
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.values import SAME_TIME
from lightning_amer.market.dividends import Dividend, dividend_schedule
from lightning_amer.market.observables import Observable, Request, Spots
from lightning_amer.market.quotes import repricing
from lightning_amer.processes import interfaces
from lightning_amer.processes.linear_driver import LinearDriver
from lightning_amer.processes.model import Model
from lightning_amer.processes.risks import Risks, Shift
from lightning_amer.runtime.constants import CPU, Constant
from lightning_amer.runtime.devices import Portable, without_tf32

TRIAL_DELAY = 0.013  # of the first step: too short, and too odd a share, to land on a process's own grid


class BoundModel:
    """A copy of a model whose calendar dates are measured from ``today``.

    A contract is bound to ``model``, and then says through :meth:`supply` what it must see. Only then can the model be
    stepped, since the state of a market model depends on the contract's dates.

    Attributes:
        dividends: Those to come, each with its time.
        currencies: The model again, if it has several.
    """

    def __init__(self, model: Model, today: datetime.date | None) -> None:
        if not hasattr(model, "_curves"):
            raise InputError("process", f"{type(model).__name__}.__init__ must call super().__init__(spot, rate).")
        model = as_working_copy(copy.deepcopy(model))
        model._anchor(today)
        self._copies, self._today = Portable(model), today
        self.model = model = self._copies.on(CPU)
        self._note_sizes()
        self.currencies = model if isinstance(model, interfaces.SeveralCurrencies) else None
        self.has_random_rates = isinstance(model, interfaces.RandomRates)
        declared = dividend_schedule(model._dividends, today)
        self.dividends = [(time, dividend) for time, dividend in declared if time >= SAME_TIME]
        self._past_dividends = len(declared) - len(self.dividends)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "risks"}  # whose moves do not pickle

    def supply(self, request: Request) -> None:
        """Get the model ready for what a contract must see."""
        self._request = request
        self.model.prepare_to_supply(request)
        self._note_sizes()

    def _note_sizes(self) -> None:
        model = self.model
        self.assets, self.factors, self.spot = model.assets, model.factors, model.spot
        self.correlation, self.names = model._asset_correlation, model._asset_names

    def use_grid(self, times: Sequence[float]) -> None:
        """Tell the model every time at which the contract's paths stop."""
        self._grid = times
        self.model.prepare_for_grid(list(times))

    @property
    def warnings(self) -> list[str]:
        """What looks wrong with the model's arguments."""
        warnings = self.model._all_warnings()
        if self._past_dividends:
            were, them = ("was", "it") if self._past_dividends == 1 else ("were", "them")
            warnings.append(
                f"process.dividends: {self._past_dividends} went ex today or earlier and {were} ignored, since today's "
                f"spot is already without {them}."
            )
        return warnings

    @functools.cached_property
    def initial_state(self) -> Constant:
        """Today's spots and factors, ``(columns,)``."""
        return Constant(self.model.initial_state())

    @functools.cached_property
    def risks(self) -> Risks:
        """The model's risk factors, and what can be traded."""
        return self.model.declare_risks()

    @property
    def repricing(self) -> dict[str, Any] | None:
        """How well any implied volatilities are given back, as a result's entry."""
        return repricing(self.model._truly_repriced())

    @property
    def curves(self) -> dict[str, Any] | None:
        """How well any par quotes are given back, as a result's entry."""
        if not (quotes := self.model._par_quotes()):
            return None
        return {"largest_error": 1e4 * max(abs(each["fitted"] - each["quoted"]) for each in quotes), "quotes": quotes}

    def step(self, state: Tensor, start: float, end: float, noise: Tensor, method: str = "step") -> Tensor:
        """Return the model's state ``(paths, columns)`` at ``end``, before any dividend there."""
        copies = self._copies
        with without_tf32():
            moved = copies.call(method, state.device, copies.argument(state), start, end, copies.argument(noise))
        return copies.result(moved, state)

    def noise_size(self, start: float, end: float) -> int:
        """Return how many normals a step takes."""
        return self.model.noise_size(start, end)

    def observed_value(self, observable: Observable, state: Tensor, time: float) -> Tensor:
        """Return the value ``(paths, size)`` of an observable in the model's ``state (paths, columns)``."""
        if isinstance(observable, Spots):  # which is asked for very often, and needs no arithmetic
            return state[:, : self.assets]
        with without_tf32():
            return self._copies.on(state.device).observed_value(observable, state, time)

    def factor_features(self, factors: Tensor, time: float) -> Tensor:
        """Return what the networks see ``(paths, features)`` of the columns after the spots ``(paths, columns)``."""
        if type(self.model).factor_features is Model.factor_features:
            return factors
        copies = self._copies
        return copies.call("factor_features", factors.device, copies.argument(factors), time).to(factors.dtype)

    def step_discount(self, state: Tensor, start: float, end: float) -> Tensor:
        """Return the value ``(paths,)`` at ``start`` of one unit at ``end``, under a model that has random rates."""
        model = self._copies.on(state.device)
        assert isinstance(model, interfaces.RandomRates)
        return model.step_discount(state, start, end)

    def under_measure_of(self, last: float, state: Tensor, start: float, end: float) -> Tensor:
        """Return a ``state`` that has just been stepped as it would be under the forward measure of a later time."""
        model = self._copies.on(state.device)
        assert isinstance(model, interfaces.RandomRates)
        return model.under_measure_of(last, state, start, end)

    def log_growth(self, start: float, end: float, like: Tensor) -> Tensor:
        """Return the log of each forward price's growth ``(assets,)``, under a model that knows its forwards."""
        model = self._copies.on(like.device)
        assert isinstance(model, interfaces.KnownForwards)
        return model.log_growth(start, end, like)

    def linear_drivers(self, start: float, end: float) -> Sequence[LinearDriver]:
        """Return those of a period, of which there are usually none."""
        return self._copies.call("linear_drivers", CPU, start, end)

    @property
    def driver_field(self) -> str:
        """The field of a config that an error about the driver names."""
        return "process.borrowing_rate" if specs.arguments(self.model).get("borrowing_rate") is not None else "process"

    def event_times(self) -> list[float]:
        """Return the times at which a step must end."""
        return [time for time, _ in self.dividends] + [time for time in self.model._step_ends() if time > 0]

    def change_times(self) -> list[float]:
        """Return the times, in order, at which a term structure moves to its next value."""
        return sorted({time for time in self.model._change_times() if time > 0})

    def dividend_at(self, time: float) -> Dividend | None:
        """Return the dividend that goes ex at ``time``, if one does."""
        return next((dividend for when, dividend in self.dividends if abs(when - time) < SAME_TIME), None)

    def steps_only_on_grid(self, end: float) -> bool:
        """Tell whether the process cannot begin a step between grid times, given the ``end`` of its first step.

        A user's process may say so. One that does not is tried: it may refuse a later start, or take no notice of it.
        """
        if self.model.fixed_grid is True:
            return True
        stepping = next(cls for cls in type(self.model).__mro__ if {"step", "inner_step"} & vars(cls).keys())
        if stepping.__module__.startswith(f"{package.NAME}."):
            return False
        state, generator = self.initial_state.on(CPU).repeat(8, 1), torch.Generator().manual_seed(0)
        try:
            starts = 0.0, TRIAL_DELAY * end
            noise = torch.randn(8, max(self.noise_size(start, end) for start in starts), generator=generator).float()
            on_time, late = (self.step(state, t, end, noise[:, : self.noise_size(t, end)]) for t in starts)
        except Exception:  # a fault that has nothing to do with the grid is named by the checks
            return True
        return torch.equal(on_time, late) and not torch.equal(on_time, state)

    def forget_steps(self) -> None:
        """Drop the numbers that the model has kept for each step and time that it was asked about."""
        self.model._forget_steps()

    def finer(self) -> BoundModel | None:
        """Return this model on a finer inner grid, or None if its steps are exact."""
        return self._like_this(self.model.on_finer_grid()) if isinstance(self.model, interfaces.FinerGrid) else None

    def with_shorter_steps(self) -> BoundModel | None:
        """Return this model with twice the inner steps, or None if it has none or the user has fixed them."""
        model = self.model.with_shorter_steps() if isinstance(self.model, interfaces.FinerGrid) else None
        return None if model is None else self._bound(model)

    def moved(self, move: Shift, shift: float) -> BoundModel | None:
        """Return this model after one of the moves that it declares, or None if it cannot be moved so."""
        try:
            model = move(shift)
            return None if model is None else self._like_this(model)
        except (InputError, KeyError):  # the move leaves the allowed range, or a subclass's argument is something else
            return None

    def _like_this(self, model: Model) -> BoundModel:
        if isinstance(model, interfaces.FinerGrid) and isinstance(self.model, interfaces.FinerGrid):
            model = model.on_grids_of(self.model)
        return self._bound(model)

    def _bound(self, model: Model) -> BoundModel:
        bound = BoundModel(model, self._today)
        bound.supply(self._request)
        bound.use_grid(self._grid)
        return bound
