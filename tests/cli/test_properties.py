import contextlib
import io
import json
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml
from helpers import UNNAMED, bounds_only, call, generator
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import lightning_amer as la
from lightning_amer.bounds.draws import Draws, resampled
from lightning_amer.kernel.recursion import bounds
from lightning_amer.networks.valuing import policy_of, whole_paths
from lightning_amer.risk.hedge import position

seeded = settings(
    max_examples=12, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
payoffs = st.sampled_from([la.MaxCall, la.MinPut, la.BasketPut, la.GeometricPut, la.AsianCall])
markets = st.fixed_dictionaries(
    {
        "spot": st.lists(st.integers(80, 120).map(float), min_size=2, max_size=10, unique=True),
        "rate": st.floats(-0.05, 0.1),
        "volatility": st.floats(0.05, 0.6),
        "correlation": st.floats(0, 0.9),
    }
)


@seeded
@given(markets, payoffs, st.integers(1, 5), st.booleans(), st.sampled_from([0, 4]))
@torch.no_grad()
def test_lower_never_exceeds_upper_on_a_path(market, payoff, dates, at_start, draws):
    solution = la.MethodII(la.BlackScholes(**market), payoff(100), la.Exercise(1, dates, at_start)).solution
    policy, source = policy_of(solution), generator()
    martingale = resampled(solution, Draws(draws), 200, source) if draws else None
    lower, upper = bounds(whole_paths(policy, 200, source, martingale), policy)
    assert (lower <= upper).all()


@seeded
@given(markets, payoffs, st.floats(0.005, 500))
def test_scaling_spot_and_strike_scales_the_price(market, payoff, factor):
    def interval(scale):
        process = la.BlackScholes(**{**market, "spot": [scale * spot for spot in market["spot"]]})
        model = la.MethodII(process, payoff(100 * scale), la.Exercise(1, 3), valuation=bounds_only(2048, 64))
        return np.array(model.evaluate().confidence_interval) / scale

    # The paths and the weights are the same. Rounding can tip one path's decision, which moves a mean by little.
    np.testing.assert_allclose(interval(factor), interval(1), atol=0.02)


@seeded
@given(markets, st.sampled_from([la.MaxCall, la.MinPut, la.GeometricPut]), st.randoms(use_true_random=False))
@torch.no_grad()
def test_permuting_the_assets_permutes_the_hedge(market, payoff, random):
    solution = la.MethodII(la.BlackScholes(**market), payoff(100), la.Exercise(1, 3)).solution
    state = torch.tensor([market["spot"]])
    order = random.sample(range(state.shape[1]), state.shape[1])
    shares, permuted = (position(solution, spots, 0.5)[1] for spots in (state, state[:, order]))
    torch.testing.assert_close(permuted, shares[:, order], atol=1e-3 * shares.abs().max().item(), rtol=0)


@seeded
@given(markets, st.floats(1e-7, 1e17), st.lists(st.dates(), min_size=2, max_size=4, unique=True))
def test_a_config_survives_printing_and_parsing(market, strike, days):
    today, *dates = map(str, sorted(days))
    contract = {
        "process": {"class_path": "BlackScholes", "init_args": market},
        "payoff": {"class_path": "MaxCall", "init_args": {"strike": strike}},
        "exercise": {"valuation_date": today, "maturity": dates[-1], "dates": dates},
    }

    def printed(text):
        Path("config.yaml").write_text(text)
        with contextlib.redirect_stdout(io.StringIO()) as out, pytest.raises(SystemExit):
            call("fit", "--config", "config.yaml", "--print_config")
        return out.getvalue()

    once = printed(json.dumps(contract))
    assert printed(once) == once
    parsed = yaml.safe_load(once)
    assert parsed["process"]["init_args"].items() >= market.items()
    assert parsed["payoff"]["init_args"] == {"strike": strike} | UNNAMED
    assert parsed["exercise"].items() >= contract["exercise"].items()
