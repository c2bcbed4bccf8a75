"""Storage, take-or-pay and games for studies.py. The values come from oracles/switching.py and oracles/games.py."""

from __future__ import annotations

from benchmarks.published import near, variant
from benchmarks.runs import Job

_THREE_FACTORS = {"mean_reversion": [8, 1, 0], "volatility": [0.9, 0.3, 0.15], "correlation": 0.2}
_GAME_PUT = Job("put", {"payoff": "own_payoffs.GamePut", "payoff.strike": 100, "payoff.penalty": 5}).but(
    {"process.volatility": 0.4, "exercise.maturity": 0.5, "exercise.at_start": True, "model.tolerance": 0.01}
)

# The tolerances of the first two are 0.05% of the price, and that of the third is 0.2%.
KNOWN = {
    "storage": (variant("storage", model={"tolerance": 0.7}), near(1411.342, 5e-4)),
    "take_or_pay": (variant("take_or_pay", model={"tolerance": 0.085}), near(170.572, 5e-4)),
    "storage_three_factors": (variant("storage", process=dict(_THREE_FACTORS), model={"tolerance": 2.9}), None),
    "convertible": (variant("convertible", model={"tolerance": 0.02}), near(122.924, 5e-4)),
    **{
        f"game_put_{spot}": (_GAME_PUT.but({"process.spot": spot}), near(value, 5e-5))
        for spot, value in {80: 20.8330, 90: 12.8631, 110: 4.0612, 120: 2.8244}.items()
    },
}
