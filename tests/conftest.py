import gc
import importlib

import pytest
import torch

from lightning_amer.cli.main import keep_freed_memory
from lightning_amer.networks import design

torch.set_num_threads(1)
keep_freed_memory()
gc.set_threshold(50_000)  # the default collects every few tensor operations


@pytest.fixture
def no_baseline(monkeypatch):
    """Give a single right no least-squares baseline, for a test that needs the networks to have something to learn."""
    monkeypatch.setattr(design, "_suits_least_squares", lambda *_: False)


@pytest.fixture
def small_side_samples(monkeypatch):
    """Shrink the samples that are drawn beside the price's own, for a test that is not about their errors."""
    sizes = {
        "bounds.tails": {"LEAST_PATHS": 128},
        "bounds.baseline_fit": {"ROWS": 2**12},
        "risk.payments": {"ROWS": 2e4, "LEAST_PATHS": 256},
        "risk.greeks": {"LEAST_PATHS": 1_024, "MOST_PATHS": 2_048},
        "risk.breakdowns": {"LEAST_PATHS": 256},
        "risk.curve": {"LEAST_PATHS": 256},
        "risk.backtest": {"MOST_PATHS": 1_024},
        "risk.europeans": {"MOST_PATHS": 256},
        "risk.outcomes": {"ROWS": 2e4, "LEAST_PATHS": 1_024},
        "risk.perturbed_policies": {"ROWS": 2e4},
        "portfolio.exposure.default_times": {"PERIODS": 3},
        "portfolio.exposure.jumps": {"EVEN_TIMES": 4, "PEAK_PATHS": 256, "KEPT_TIMES": 1},
        "portfolio.exposure.boundaries": {"MOST_PATHS": 1_024, "DRAWS": 8},
    }
    for module, constants in sizes.items():
        for name, size in constants.items():
            monkeypatch.setattr(importlib.import_module(f"lightning_amer.{module}"), name, size)


def pytest_collection_finish():
    gc.freeze()  # every collection would otherwise walk all of torch and Lightning again
