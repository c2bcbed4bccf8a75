"""A commodity's spot, which reverts to today's forward curve."""

from __future__ import annotations

import datetime
import functools
import math
from typing import Self

import torch
from torch import Tensor

from lightning_amer.inputs import arrays, specs, values
from lightning_amer.inputs.declarations import FACTORS, Argument, Unit, declares
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.values import Items, Time
from lightning_amer.market.correlation import symmetric_root
from lightning_amer.market.curves import TermStructure
from lightning_amer.market.market_files import reads_files
from lightning_amer.processes.interfaces import KnownForwards, Seasonal
from lightning_amer.processes.model import Model
from lightning_amer.processes.process import Process
from lightning_amer.processes.reverting_factors import RevertingFactors
from lightning_amer.processes.reverting_fit import fit_to_quotes
from lightning_amer.processes.risks import Ladder, MarketMove, Quotation, Risks, argument_factor, rate_factor


@Process.register  # to users, every model is a Process
@declares(
    "a spot that reverts to its forward curve",
    rate=Argument(Unit.RATE),
    fixings=Argument(Unit.HISTORY),
    forward=Argument(Unit.PRICE),
    mean_reversion=Argument(Unit.PER_YEAR, FACTORS),
    volatility=Argument(Unit.VOLATILITY, FACTORS),
    correlation=Argument(Unit.NUMBER, FACTORS),
    shift=Argument(Unit.MONEY),
    delivery=Argument(Unit.YEARS),
)
class MeanReverting(Model, KnownForwards, Seasonal):
    """The spot is ``forward(t) exp(X - Var X / 2)``, where ``X`` sums Ornstein-Uhlenbeck factors that start at zero.

    It is sampled exactly. The state is the spot and then every factor but the first, which they imply.
    The spot cannot be stored, so it does not grow at the rate of interest and there is no hedge in it.

    Args:
        forward: Today's forward price, as a number or ``{times, values}``. Each value holds up to its time.
        rate: The continuously compounded interest rate.
        mean_reversion: The speed at which a factor reverts, or a list with one for each factor. 0 is a random walk.
        volatility: A factor's volatility, as a number or ``{times, values}``; or a list with one for each factor.
            One factor may have ``{times, implied}``, the Black volatilities of options at the money.
        correlation: One correlation for every pair of factors, or a matrix.
        fixings: Past closes, as ``{name: {date: price}}`` or a file, from which a contract works out its state.
        shift: With this, the formula holds for the spot and the forward plus so much. Both may then be negative.
        delivery: For how long after its expiry a quoted option delivers: ``1M`` for one on a month's future, or 0 for
            one on the spot.
    """

    @reads_files
    def __init__(
        self,
        forward: TermStructure,
        rate: TermStructure,
        mean_reversion: float | Items,
        volatility: TermStructure | Items,
        correlation: float | str | Items = 0.0,
        fixings: dict | str | None = None,
        shift: float = 0.0,
        delivery: Time | None = None,
    ) -> None:
        super().__init__(rate)
        self._shift = values.number(shift, "process.shift", 0, 1e15)
        self.positive_spots = not self._shift
        self._forward = self._curve(forward, "process.forward", values.as_price)
        if (lowest := min(self._forward.values)) <= -self._shift:
            raise InputError(
                "process.forward",
                f"expected a number above {0.0 - self._shift:g}, but got {lowest:g}. For prices that can be so low, "
                "set process.shift to how far below zero they can go at most.",
            )
        self.assets, self.spot = 1, self.spot.new_tensor(self._forward.values[:1])
        self._factors = RevertingFactors(
            mean_reversion,
            volatility,
            correlation,
            lambda given, field: self._curve(given, field, values.as_volatility, takes_implied=True),
            slowest=0,
        )
        self.factors, self.extra_state = self._factors.count, self._factors.names[1:]
        self._read_fixings(fixings)
        each = arrays.as_python(volatility) if values.is_list(volatility) else [volatility] * self.factors
        self._quoted = [k for k, given in enumerate(each) if isinstance(given, dict) and "implied" in given]
        if self._quoted[1:]:
            raise InputError(
                "process.volatility", "the quotes settle only one factor's; give a list, with numbers for the others."
            )
        if delivery is not None and not self._quoted:
            raise InputError("process.delivery", "it says what implied volatilities are for; give those, or remove it.")
        self._delivery = None if delivery is None else values.years(delivery, "process.delivery", None)

    def _anchor(self, today: datetime.date | None) -> None:
        super()._anchor(today)
        self.spot = self.spot.new_tensor([self._forward.at(0)])
        for factor in self._quoted:
            fit_to_quotes(self._factors, self._factors.volatilities[factor], self._delivery or 0.0)

    def _input_warnings(self) -> list[str]:
        if not self._quoted or self._delivery is not None or not self._factors.speeds.any():
            return []
        return [
            "process.volatility is read as that of options on the spot. Those on a month's future mean a more "
            "volatile spot; for them, set process.delivery to 1M. To remove this warning, set it to 0."
        ]

    def _level(self, time: float) -> float:
        """Return the mean of what is lognormal."""
        return self._forward.at(time) + self._shift

    def initial_state(self) -> Tensor:
        """Return today's spot, and zero for each factor after the first, ``(factors,)``."""
        return torch.nn.functional.pad(self.spot, (0, self.factors - 1))

    def step(self, state: Tensor, start: float, end: float, noise: Tensor) -> Tensor:
        """Return the state ``(paths, factors)`` at ``end``, given standard normals ``(paths, factors)``."""

        def law() -> tuple[Tensor, Tensor, Tensor]:
            """With the log of spot over forward in place of the spot, the step is linear."""
            factors = self._factors
            summing = torch.eye(self.factors, dtype=torch.float64)  # from the factors to X and those after the first
            summing[:, 0] = 1
            decay = summing.inverse() @ ((-factors.speeds * (end - start)).exp()[:, None] * summing)
            before, after = (factors.covariance(0, time).sum() / 2 * summing[0] for time in (start, end))
            return decay, before @ decay - after, symmetric_root(factors.covariance(start, end)) @ summing

        decay, drift, root = self._once(("step", start, end), state, law)
        logs = torch.cat([((state[:, :1] + self._shift) / self._level(start)).clamp(min=1e-30).log(), state[:, 1:]], 1)
        moved = torch.addmm(drift, logs, decay).addmm_(noise, root)
        moved[:, 0].exp_().mul_(self._level(end)).sub_(self._shift)
        return moved

    def log_growth(self, start: float, end: float, like: Tensor) -> Tensor:
        """Return the log of the forward price's growth, ``(1,)``, in the type and place of ``like``."""
        growth = math.log(self._forward.at(end) / self._forward.at(start))
        return self._once(("growth", start, end), like, lambda: ([growth],))[0]

    def _has_known_growth(self) -> bool:
        return not self._shift

    def seasonality(self, time: float) -> float:
        return self._level(time) / self._level(0)

    def forward_price(self, time: float) -> float:
        return self._forward.at(time)

    def declare_risks(self) -> Risks:
        curve, points = self._forward, []
        for point, (label, price) in enumerate(zip(curve.labels, curve.values, strict=True)):
            moved = functools.partial(self._with_forward_moved, point)
            points.append(MarketMove("forward", Unit.PRICE, moved, label=label, per=1 / (price + self._shift)))
        quotation = Quotation(1, "per unit of the forward price")
        ladder = Ladder("forward_delta", lambda _: points, quotation, is_curve=True)
        vega = argument_factor(self, "volatility", Unit.VOLATILITY, self._factors.least_volatility)
        return Risks(
            factors={"vega": vega, "rho": rate_factor(self, self._valuation_date)},
            ladders=[ladder._replace(point_at=curve.point_at, least_spot=-self._shift)],
            why_no_shares="the spot cannot be stored",
            instruments="forwards",
        )

    def _with_forward_moved(self, point: int, share: float) -> Self | None:
        if specs.arguments(self).get("forward") is None:  # a subclass may have no such argument
            return None
        return specs.varied(
            self, forward=self._forward.moved(share * (self._forward.values[point] + self._shift), point)
        )
