"""Heston's stochastic volatility."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable

import torch
from torch import Tensor

from lightning_amer.inputs import arrays, values
from lightning_amer.inputs.declarations import ASSETS, Argument, Unit, declares
from lightning_amer.inputs.errors import InputError
from lightning_amer.inputs.values import Items
from lightning_amer.market.correlation import Correlation
from lightning_amer.market.curves import TermStructure, count_assets, per_asset
from lightning_amer.market.market_files import reads_files
from lightning_amer.processes.equity.heston_assets import Variances
from lightning_amer.processes.equity.square_root import TINY, quadratic_exponential
from lightning_amer.processes.interfaces import AssetFactors, MartingaleTerms, Score
from lightning_amer.processes.risks import Risks, root_of_variance_factor
from lightning_amer.processes.stepped import SteppedProcess, read_max_step

INNER_STEP, SHORTEST = 0.06, 1 / 500  # of the time in which the variance changes, and in years


@declares(
    "Heston's stochastic volatility",
    variance=Argument(Unit.PER_YEAR, ASSETS),
    long_run_variance=Argument(Unit.PER_YEAR, ASSETS),
    mean_reversion=Argument(Unit.PER_YEAR, ASSETS),
    vol_of_vol=Argument(Unit.VOLATILITY, ASSETS),
    asset_correlation=Argument(Unit.NUMBER, ASSETS),
)
class Heston(SteppedProcess, AssetFactors, MartingaleTerms, Score):
    """Assets whose variances are square-root processes, whether or not the Feller condition holds.

    Each variance takes inner steps of Andersen's quadratic-exponential scheme. Given its path, the log return of a
    single asset is normal, so the spot takes one step. The martingale then sees three normals: the spot's own, and the
    two coarsest modes of the variance's Brownian motion. With several assets it sees the spots' normals, and has
    further terms for each variance.

    Every argument from ``spot`` to ``dividend_yield``, but for ``rate``, is one value for all assets or a list.

    Args:
        spot: Today's price.
        rate: The continuously compounded interest rate: a number, or ``{times, values}``.
        variance: Today's variance, the square of the volatility.
        long_run_variance: The level to which the variance reverts.
        mean_reversion: The speed at which it does.
        vol_of_vol: The volatility of the variance.
        correlation: The correlation of a spot's Brownian motion with that of its own variance.
        dividend_yield: A number, or ``{times, values}``.
        dividends: Dividends, each ``{time, amount}`` or ``{time, fraction}``.
        max_step: The longest inner step in years; by default it follows from how fast the variance moves.
        asset_correlation: The correlation of the spots' Brownian motions: one for every pair, or a matrix.
        assets: The number of assets, where no list says it.
        names: A name for each asset, for the Greeks, the report and a saved model's columns.
        fixings: Past closes, as ``{name: {date: price}}`` or a file, from which a contract works out its state.
    """

    extra_state: tuple[str, ...] = ("variance",)
    mirrors_fine_noise = True

    _is_proportional = True
    _correlation_argument = "asset_correlation"

    @reads_files
    def __init__(
        self,
        spot: float | Items,
        rate: TermStructure,
        variance: float | str | Items,
        long_run_variance: float | str | Items,
        mean_reversion: float | Items,
        vol_of_vol: float | Items,
        correlation: float | Items,
        dividend_yield: TermStructure | Items = 0.0,
        dividends: Items = (),
        max_step: float | None = None,
        asset_correlation: float | str | Items | None = None,
        assets: int | None = None,
        names: list[str] | None = None,
        fixings: dict | str | None = None,
    ) -> None:
        if values.is_list(correlation) and any(map(values.is_list, arrays.as_python(correlation))):
            raise InputError(
                "process.correlation",
                "it is that of a spot with its own variance; give the matrix between the spots as asset_correlation.",
            )
        given = {
            "variance": variance,
            "long_run_variance": long_run_variance,
            "mean_reversion": mean_reversion,
            "vol_of_vol": vol_of_vol,
            "correlation": correlation,
        }
        others = {"dividend_yield": dividend_yield, "asset_correlation": asset_correlation, "names": names}
        assets = count_assets(assets, spot=spot, **given, **others)
        super().__init__(spot, rate, dividend_yield, assets=assets, dividends=dividends, names=names)

        def read(name: str, reader: Callable[..., float], low: float, high: float) -> list[float]:
            return per_asset(given[name], f"process.{name}", assets, lambda x, field: reader(x, field, low, high))

        self._today = read("variance", values.fraction, 0, values.BARE_LIMITS["variance"])
        parameters = (
            read("long_run_variance", values.fraction, 0, values.BARE_LIMITS["variance"]),
            read("mean_reversion", values.number, 0, 1000),
            read("vol_of_vol", values.fraction, 0, 10),
            read("correlation", values.number, -1, 1),
        )
        self._variance, self._variances = self._today[0], Variances(*parameters)
        self._level, self._reversion, self._vol_of_vol, self._correlation = (each[0] for each in parameters)
        between = 0 if asset_correlation is None else asset_correlation
        self._asset_correlation = Correlation(between, assets, field="process.asset_correlation")
        self._may_mean_assets = asset_correlation is None and not values.is_list(correlation) and assets > 1
        self.factors = 3 if assets == 1 else self._asset_correlation.factors
        self.terms_add_up = assets > 1  # since the normals of a step that is taken in pieces are in another order
        if assets > 1 or names:
            self.extra_state = tuple(f"variance_{name}" for name in self._asset_names or range(1, assets + 1))
        speed = max(map(functools.partial(_speed, assets), self._today, *parameters[:3]))
        self.max_step = read_max_step(max_step, max(INNER_STEP / speed, SHORTEST))
        self._read_fixings(fixings)

    def _input_warnings(self) -> list[str]:
        if not (self._may_mean_assets and self._correlation):
            return []
        return [
            "process.correlation is that of each spot with its own variance, so the assets are independent. Set "
            "process.asset_correlation for that between them, or set it to 0 to remove this warning."
        ]

    def initial_state(self) -> Tensor:
        """Return today's spots and variances, ``(2 * assets,)``."""
        return torch.cat([self.spot, self.spot.new_tensor(self._today)])

    def noise_size(self, start: float, end: float) -> int:
        """Return how many normals a step takes.

        Each variance takes one normal for each inner step. With several assets the spots' factors do so too, whereas
        the spot of a single asset takes one normal for the whole step.
        """
        if self.assets > 1:
            return (self.factors + self.assets) * self._inner_steps(start, end)
        return 1 + self._inner_steps(start, end, least=2)

    def step(self, state: Tensor, start: float, end: float, noise: Tensor) -> Tensor:
        """Return spots and variances ``(paths, 2 * assets)`` at ``end``, given standard normals ``(paths, noise)``."""
        if self.assets > 1:
            pieces = self._bridge(self._modes(noise).transpose(0, 1))
            spots, variances = state.tensor_split([self.assets], 1)
            variances, log_returns = self._variances.paths(variances, end - start, *self._by_motion(pieces))
            return torch.cat([log_returns.add_(self.log_growth(start, end, state)).exp_().mul_(spots), variances], 1)
        variance, integral, driven = self._variance_path(state[:, 1], end - start, noise)
        own = ((1 - self._correlation**2) * integral).sqrt() * noise[:, 0]
        log_return = self.log_growth(start, end, state) - integral / 2 + self._correlation * driven + own
        return torch.stack([state[:, 0] * log_return.exp(), variance], 1)

    def _modes(self, noise: Tensor) -> Tensor:
        """Return several assets' normals as ``(paths, modes, motions)``, with the coarsest mode first."""
        return noise.unflatten(1, (-1, self.factors + self.assets))

    def _by_motion(self, normals: Tensor) -> tuple[Tensor, Tensor]:
        """Split ``normals (..., motions)`` into the spots' and the variances' own, both ``(..., assets)``."""
        return self.correlate(normals[..., : self.factors]), normals[..., self.factors :]

    def _variance_path(self, variance: Tensor, length: float, noise: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the last variance, its time integral, and the integral of its root against its Brownian motion."""
        pieces = self._bridge(noise[:, 1:].T)
        dt = length / len(pieces)
        decay = math.exp(-self._reversion * dt)
        memory = -math.expm1(-self._reversion * dt) / self._reversion if self._reversion else dt
        integral, driven = torch.zeros_like(variance), torch.zeros_like(variance)
        for normal in pieces:
            mean = variance * decay + self._level * (1 - decay)
            unit_variance = variance * (decay * memory) + self._level * (1 - decay) * memory / 2
            expected = variance * memory + self._level * (dt - memory)
            shock = quadratic_exponential(
                self._vol_of_vol**2 * unit_variance / (mean * mean).clamp_(min=TINY**2), normal
            )
            change = self._vol_of_vol * unit_variance.sqrt_() * shock
            variance = (mean + change).clamp_(min=0)
            integral += expected.add(change, alpha=dt / 2)
            driven.addcmul_(expected.sqrt_(), shock)
        return variance, integral.clamp_(min=0), driven

    def factor_features(self, factors: Tensor, time: float) -> Tensor:
        return factors.sqrt()

    def volatilities_and_drifts(self, start: float, end: float) -> Tensor:
        before, after = (self._variances.expected_integral(self.spot.new_tensor(self._today), t) for t in (start, end))
        variance, growth = (after - before).clamp(min=0), self.log_growth(start, end, self.spot)
        return torch.stack([(variance / (end - start)).sqrt(), (growth - variance / 2) / (end - start)])

    def asset_volatilities(self, factors: Tensor, length: float) -> Tensor:
        return self._variances.expected_integral(factors, length).div_(length).clamp_(min=0).sqrt_()

    def asset_parameters(self) -> Tensor:
        return self._variances.parameters.value

    def martingale_terms(self, start: float, end: float, noise: Tensor) -> Tensor:
        if self.assets > 1:
            modes = self._modes(noise)[:, :2]
            modes = torch.nn.functional.pad(modes, (0, 0, 0, 2 - modes.shape[1]))  # one inner step has no slope
            return self._variances.martingale_terms(*self._by_motion(modes))
        # The fourth mode is the next that the variance's integral depends on. A short step may lack it, and the third.
        own, level, slope, bend, wave = torch.nn.functional.pad(noise[:, :5], (0, max(5 - noise.shape[1], 0))).unbind(1)
        products = [own * level, own * slope, level * slope]
        return torch.stack([*products, bend, wave, own * bend, own * wave, level * bend, level * wave], 1)

    def noise_per_log_spot(self, end: float, noise: Tensor) -> Tensor | None:
        # Given the variance's path the log return is normal. Where that path can hug zero, the shift has no
        # finite variance, so it is offered only when the first step is short beside today's variance.
        if self.assets > 1 or abs(self._correlation) > 0.99 or self._vol_of_vol**2 * end >= 2 * self._variance:
            return None
        _, integral, _ = self._variance_path(torch.full_like(noise[:, 0], self._variance), end, noise)
        own = ((1 - self._correlation**2) * integral).rsqrt()
        return torch.nn.functional.pad(own[:, None, None], (0, 0, 0, 2))  # the variance's normals stay

    def declare_risks(self) -> Risks:
        risks, vega = super().declare_risks(), root_of_variance_factor(self, self._today)
        return dataclasses.replace(risks, factors={**risks.factors, "vega": vega})


def _speed(assets: int, variance: float, level: float, reversion: float, vol_of_vol: float) -> float:
    """Return about how many times a year one variance changes by its own size.

    With several assets inner steps are dear, and a variance that has little noise needs few: its mean is exact.
    """
    wildness = vol_of_vol**2 / max(level, variance, TINY)
    noisiness = 1.0 if assets == 1 else min(max(math.sqrt(wildness), 1e-3), 1)
    return max(wildness, noisiness * max(reversion, 1))
