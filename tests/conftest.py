import gc

import pytest
import torch

from lightning_amer.bounds import baseline_fit
from lightning_amer.cli.main import keep_freed_memory

torch.set_num_threads(1)
keep_freed_memory()


@pytest.fixture
def rough_baseline(monkeypatch):
    """Fit the least-squares baseline on an eighth of its usual states, for a test that is not about the width."""
    monkeypatch.setattr(baseline_fit, "MOST_STATES", baseline_fit.LEAST_STATES)


def pytest_collection_finish():
    gc.freeze()  # every collection would otherwise walk all of torch and Lightning again
