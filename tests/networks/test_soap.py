import pytest
import torch
from helpers import generator
from pytorch_optimizer import SOAP

from lightning_amer.networks import soap


@pytest.mark.parametrize("largest_side", [400, 4])
def test_stacked_soap_takes_the_librarys_steps(monkeypatch, largest_side):
    monkeypatch.setattr(soap, "LARGEST_SIDE", largest_side)
    # Square where both sides count: the null space of a first gradient has no unique basis.
    shapes = [(4, 4), (4, 4), (3, 3)] + [(6, 4), (3, 7)] * (largest_side == 4)
    ours, theirs = ([torch.zeros(shape, requires_grad=True) for shape in shapes] for _ in range(2))
    settings = {"lr": 0.01, "betas": (0.85, 0.9), "precondition_frequency": 10}
    optimizers = (
        soap.StackedSOAP(ours, **settings),
        SOAP(theirs, **settings, weight_decay=0, max_precondition_dim=largest_side),
    )
    source = generator()
    for _ in range(35):
        for mine, other in zip(ours, theirs, strict=True):
            mine.grad = other.grad = torch.randn(mine.shape, generator=source)
        for optimizer in optimizers:
            optimizer.step()
    assert ours[0].abs().max() > 0.01
    torch.testing.assert_close(ours, theirs, atol=1e-4, rtol=0)
