"""SOAP for a handful of small matrices."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor

LARGEST_SIDE = 400
"""A longer side of a matrix is not preconditioned: its eigenbasis would cost more than it saves."""


class StackedSOAP(torch.optim.Optimizer):
    """SOAP (Adam in the eigenbasis of Shampoo's preconditioner) on stacks of like-shaped matrices.

    It takes the steps of ``pytorch_optimizer.SOAP`` without weight decay, which the tests hold it to.
    Our layers are so small that dispatch costs more than arithmetic, so equal shapes share each call.
    """

    def __init__(
        self,
        params: Iterable[Tensor],
        lr: float = 3e-3,
        betas: tuple[float, float] = (0.85, 0.9),
        precondition_frequency: int = 10,
    ) -> None:
        super().__init__(params, {"lr": lr, "betas": betas, "frequency": precondition_frequency})

    @torch.no_grad()
    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        """Update every parameter that has a gradient."""
        with torch.enable_grad():
            loss = closure() if closure else None
        for group in self.param_groups:
            stacks = defaultdict(list)
            for weight in group["params"]:
                if weight.grad is not None:
                    stacks[weight.shape].append(weight)
            for shape, weights in stacks.items():
                gradient = torch.stack([weight.grad for weight in weights])
                gradient = gradient.view(len(weights), -1, shape[-1] if shape else 1)
                update = _direction(gradient, self.state[weights[0]], group).view(-1, *shape)
                for weight, change in zip(weights, update.unbind(), strict=True):
                    weight.sub_(change, alpha=group["lr"])
        return loss


def _direction(gradient: Tensor, state: dict[str, Any], group: dict[str, Any]) -> Tensor:
    """Return the step per unit of learning rate. Both it and ``gradient`` are ``(stack, rows, columns)``."""
    beta1, beta2 = group["betas"]
    sides = {side: g for side, g in (("left", gradient), ("right", gradient.mT)) if g.shape[1] <= LARGEST_SIDE}
    if not state:
        state.update(count=0, mean=torch.zeros_like(gradient), square=torch.zeros_like(gradient))
        for side, g in sides.items():
            state[side] = (1 - beta2) * g.bmm(g.mT)
            # A NaN must reach the loss, which reports it, and not stop the solver here.
            state[f"{side}_basis"] = (
                torch.linalg.eigh(state[side].double().nan_to_num(0, 0, 0))[1].flip(-1).to(gradient)
            )
        return torch.zeros_like(gradient)

    state["count"] = count = state["count"] + 1
    state["mean"].lerp_(gradient, 1 - beta1)
    state["square"].lerp_(_rotated(gradient, state).square(), 1 - beta2)
    scaled = _rotated(state["mean"], state) / state["square"].sqrt().add_(1e-8)
    direction = _rotated(scaled, state, back=True).mul_(math.sqrt(1 - beta2**count) / (1 - beta1**count))

    for side, g in sides.items():
        state[side].baddbmm_(g, g.mT, beta=beta2, alpha=1 - beta2)
        if count % group["frequency"] == 0:
            _refresh_basis(state, side)
    return direction


def _rotated(matrices: Tensor, state: dict[str, Any], back: bool = False) -> Tensor:
    """Return ``matrices (stack, rows, columns)`` in the eigenbases, or ``back`` from them."""
    if (left := state.get("left_basis")) is not None:
        matrices = (left if back else left.mT).bmm(matrices)
    if (right := state.get("right_basis")) is not None:
        matrices = matrices.bmm(right.mT if back else right)
    return matrices


def _refresh_basis(state: dict[str, Any], side: str) -> None:
    """Take one power iteration, keeping the second moments in the order of the eigenvalues."""
    axis = 1 if side == "left" else 2
    image = state[side] @ state[f"{side}_basis"]
    order = (state[f"{side}_basis"] * image).sum(1).argsort(descending=True)
    state["square"] = state["square"].take_along_dim(order.unsqueeze(3 - axis), axis)
    state[f"{side}_basis"] = torch.linalg.qr(image.take_along_dim(order[:, None], 2))[0]
