"""The state between any two times: how the model moves it, and what the contract sees and remembers of it."""

from __future__ import annotations

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from lightning_amer.contracts.bound_contract import BoundContract
from lightning_amer.contracts.timetable import Amount
from lightning_amer.inputs.values import SAME_TIME
from lightning_amer.market.dividends import Dividend
from lightning_amer.market.observables import Bonds, Observable, Prices, Selection, bonds_behind
from lightning_amer.problem.columns import Columns
from lightning_amer.processes.bound_model import BoundModel
from lightning_amer.processes.interfaces import Placement, RandomRates, SeveralCurrencies
from lightning_amer.processes.model import Model
from lightning_amer.runtime.constants import CPU, Constant


class Simulator:
    """Joins a model to a contract. It knows no grid. A state is ``(paths, columns)``.

    Attributes:
        columns: Where the spots, the other factors and the memory are in a state.
        factors: How many Brownian motions drive the model.
        spot: Today's spots, ``(assets,)``.
        horizon: The last time that matters, for exercise or for a bond.
        positive_spots: Whether no spot can be below zero.
        is_built_on_grid: Whether the model is defined on the contract's time grid, so that a new grid changes it.
        has_barrier: Whether :meth:`barrier_levels` says where an observation changes nothing.
        fixings_share_steps: Whether a step may hide observations even without one.
        has_random_rates: Whether a step's discount depends on the state.
        exchange_rate: The domestic money that one unit of the contract's currency is worth today.
        default: That of the issuer. Paths are those on which it has not come, and the discount includes that chance.
    """

    def __init__(self, model: BoundModel, contract: BoundContract, spot_factors: Tensor | None = None) -> None:
        self._model, self._contract, self._observables = model, contract, contract.terms.observables
        self._spot_factors = None if spot_factors is None else Constant(spot_factors)
        self._bonds = bonds_behind(self._observables)
        self.columns = Columns(
            model.assets,
            model.model.extra_state,
            contract.terms.memory_names,
            model.names,
            contract.hints.working_columns,
        )
        self.factors, self.spot, self.has_random_rates = model.factors, model.spot, model.has_random_rates
        self.positive_spots = model.model.positive_spots is not False
        self.is_built_on_grid = type(model.model).prepare_for_grid is not Model.prepare_for_grid
        self.horizon, self.default = contract.horizon, contract.timetable.default
        self.has_barrier, self.fixings_share_steps = contract.hints.has_barrier, contract.hints.fixings_share_steps
        self.exchange_rate = model.currencies.todays_rate() if model.currencies else 1.0
        self._spread = contract.timetable.spread

    # The model

    def start(self, paths: int, device: torch.device = CPU, dtype: torch.dtype = torch.float32) -> Tensor:
        """Return today's state."""
        state = self.with_first_memory(self._model.initial_state.on(device, dtype).repeat(paths, 1))
        if self._spot_factors:
            self.columns.spots(state).mul_(self._spot_factors.like(state))
        return state

    def noise_size(self, start: float, end: float) -> int:
        """Return how many normals :meth:`move` takes."""
        return self._model.noise_size(start, end)

    def move(self, state: Tensor, start: float, end: float, noise: Tensor) -> Tensor:
        """Return the state after the model alone moves, with no dividend and no observation."""
        return self._with_moved(state, self._model.step(self.columns.of_model(state), start, end, noise), start, end)

    def move_within(self, state: Tensor, start: float, end: float, noise: Tensor, last: float) -> Tensor:
        """Do as :meth:`move` does, over a piece of a step that ends at ``last``, and under that step's measure."""
        state = self.move(state, start, end, noise)
        if not self.has_random_rates or end == last:
            return state
        return self.columns.with_model_part(
            state, self._model.under_measure_of(last, self.columns.of_model(state), start, end)
        )

    def probe(self, state: Tensor, start: float, end: float, noise: Tensor) -> Tensor:
        """Do as :meth:`move` does, on chosen normals, in order to measure how the spots answer them."""
        moved = self._model.step(self.columns.of_model(state), start, end, noise, "_probing_step")
        return self._with_moved(state, moved, start, end)

    def _with_moved(self, state: Tensor, moved: Tensor, start: float, end: float) -> Tensor:
        """Put in the model's part. A share that falls to zero at default makes up for that by a higher drift."""
        state = self.columns.with_model_part(state, moved)
        if not self.default.is_possible:
            return state
        return self.columns.with_spots(state, self.columns.spots(state) / self.default.survival(end, start))

    def dividend_at(self, time: float) -> Dividend | None:
        """Return the dividend that goes ex at ``time``, if one does."""
        return self._model.dividend_at(time)

    def event_times(self) -> list[float]:
        """Return the times at which a step must end."""
        return self._model.event_times()

    def change_times(self) -> list[float]:
        """Return the times, in order, at which a term structure moves to its next value."""
        return self._model.change_times()

    def discount(self, time: float) -> float:
        """Return today's value, in domestic money, of one unit that the contract pays at ``time``."""
        return self.exchange_rate * self._model.model.discount(time) * self.beyond_curve(0.0, time)

    def beyond_curve(self, start: float, end: float) -> float:
        """Return the factor by which the contract's spread and its issuer's default discount a period further."""
        return math.exp(-self._spread * (end - start)) * self.default.survival(end, start)

    def short_rate(self, instant: float) -> float:
        """Return the rate at which the contract's payments are discounted over the first ``instant``."""
        return math.log(self.exchange_rate / self.discount(instant)) / instant

    def step_discount(self, state: Tensor, start: float, end: float) -> Tensor:
        """Return the value ``(paths,)`` at ``start`` of one such unit at ``end``, where rates are random."""
        factor = self._model.step_discount(self.columns.of_model(state), start, end)
        return factor if (further := self.beyond_curve(start, end)) == 1 else factor * further

    def bond(self, state: Tensor, time: float, paid: float, currency: str | None = None) -> Tensor | float:
        """Return the value ``(paths,)`` at ``time``, in the contract's currency, of one unit that it pays at ``paid``.

        That unit may be of another ``currency``.
        """
        if not self.has_random_rates:
            return self.discount(paid) / self.discount(time)
        if currency and self._model.currencies:
            price = self._model.currencies.foreign_bond(self.columns.of_model(state), time, paid, currency)
        else:
            price = self._model.observed_value(Bonds((paid,)), self.columns.of_model(state), time)[:, 0]
        return price * self.beyond_curve(time, paid)

    def unforeseen_interest(self, start: float, end: float) -> Tensor | None:
        """Return what :meth:`RandomRates.unforeseen_interest` does, where rates are random."""
        model = self._model.model
        return model.unforeseen_interest(start, end) if isinstance(model, RandomRates) else None

    def todays_value(self, amount: Amount) -> float:
        """Return that of an amount that is known, at the model's own spots."""
        paid = max(amount.paid, 0.0)
        if not amount.currency:
            return amount.size * self.discount(paid)
        today = self._model.initial_state.value[None]
        return amount.size * self.exchange_rate * float(self.bond(today, 0.0, paid, amount.currency))

    def log_growth(self, start: float, end: float, like: Tensor) -> Tensor:
        """Return the log of each forward price's growth ``(assets,)``, where the forwards are known."""
        growth = self._model.log_growth(start, end, like)
        return growth + self.default.integral(start, end) if self.default.is_possible else growth

    # Where contracts in several currencies share paths

    @property
    def has_currencies(self) -> bool:
        """Whether the model is a part of a market of several currencies."""
        return self._model.currencies is not None

    @property
    def _currencies(self) -> SeveralCurrencies:
        assert self._model.currencies
        return self._model.currencies

    def selection_for(self, others: Sequence[Simulator]) -> Selection:
        """Return the part of that market on which some simulators depend between them."""
        return self._currencies.selection_for([each._currencies for each in others])

    def place_in(self, whole: Simulator) -> Placement:
        """Return where this simulator's model lies in that of such a part."""
        return self._currencies.place_in(whole._currencies)

    def measures(self, state: Tensor, start: float, end: float) -> tuple[Tensor, Tensor]:
        """Return what :meth:`SeveralCurrencies.measures` does."""
        return self._currencies.measures(self.columns.of_model(state), start, end)

    # What the contract sees

    def observed(self, state: Tensor, time: float, observables: Sequence[Observable] | None = None) -> Prices:
        """Return the value of each observable that the contract asked for, or of some others."""
        part = self.columns.of_model(state)
        return tuple(self._model.observed_value(each, part, time) for each in observables or self._observables)

    def ask(self, method: str, state: Tensor, time: float) -> Tensor:
        """Return what one of the contract's methods for a date makes of a state."""
        prices = self.observed(state, time, self._contract.observables_for(method, time))
        return self._contract.ask(method, prices, self.columns.memory(state), time)

    def with_first_memory(self, state: Tensor) -> Tensor:
        """Return a state, or the model's part of one, with the memory that the contract would have today."""
        if not self.columns.has_memory:
            return state
        return self.columns.with_memory(state, self._contract.ask("first_memory", self.observed(state, 0.0)))

    def observe_at(self, state: Tensor, time: float) -> Tensor:
        """Return the state once the contract has seen the prices at ``time``."""
        if not self.columns.has_memory:
            return state
        return self.columns.with_memory(state, self.ask("on_observation", state, time))

    def next_memory(self, prices: Prices, memory: Tensor, time: float) -> Tensor:
        """Return the memory ``(paths, memory)`` after an observation of ``prices``."""
        return self._contract.ask("on_observation", prices, memory, time)

    def barrier_levels(self, state: Tensor) -> tuple[Tensor, Tensor]:
        """Return the barrier's lower and upper levels on each path, both ``(paths, assets)`` or ``(paths, 1)``."""
        return self._contract.barrier_levels(self.columns.memory(state))

    def reference_prices(self, state: Tensor, time: float) -> Tensor:
        """Return the prices ``(paths, some)`` by which to measure a move: the spots, or else the longest bond."""
        if self._bonds is None or self._model.assets:
            return self.columns.spots(state)
        return self._model.observed_value(self._bonds, self.columns.of_model(state), time)[:, -1:]

    def swap_rate(self, state: Tensor, time: float) -> Tensor:
        """Return the par rate ``(paths,)`` of the swap that is left, or NaN if none is.

        For a contract that has no swap, that is one on the dates of its bonds.
        """
        if (swap := self._contract.hints.underlying) and swap.starts and time < swap.starts[-1] + SAME_TIME:
            return self.ask("swap_rate_of", state, time)
        assert self._bonds
        return self._bonds.swap_rate(self._model.observed_value(self._bonds, self.columns.of_model(state), time), time)
