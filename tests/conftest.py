import gc

import pytest
import torch
from helpers import fit, put_contract

import lightning_amer as la

torch.set_num_threads(1)


def pytest_collection_finish():
    gc.freeze()  # every collection would otherwise walk all of torch and Lightning again


@pytest.fixture(scope="session")
def trained_put():
    """The paper's put, on the defaults."""
    return fit(la.MethodII(*put_contract(50)))
