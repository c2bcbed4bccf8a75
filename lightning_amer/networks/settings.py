"""What a user may say about the networks, and the layout that follows from it and the contract."""

from __future__ import annotations

import dataclasses
from typing import Any

from torch import nn

from lightning_amer.inputs import limits, specs, values
from lightning_amer.inputs.errors import InputError
from lightning_amer.networks import own_network

ACTIVATIONS = ("silu", "softplus", "relu", "gelu", "tanh", "elu")
STORED_KEYS = {
    "feature_map": "lens",
    "baseline_shocks": "sketched_shocks",
    "sees_remaining": "crowd",
    "encoder": "frame",
}
"""The keys under which checkpoints keep these parts. They belong to the stored format, and so never change."""


@dataclasses.dataclass
class Network:
    """The networks. None means a value that follows from the contract.

    Args:
        continuation_widths: The hidden layers of Phi.
        martingale_widths: The hidden layers of Psi, or of the one network if they are not separate.
        activation: One of silu, softplus, relu, gelu, tanh and elu.
        second_order: V1, a term in the square of each normal.
        separate: V3, one network each for Phi and Psi.
        ridges: How many ridge terms the martingale has; 0 for none.
        features: Whether the networks see log prices, moneyness and ranked assets, rather than the bare state.
        skip_zero_payoff: Whether to rule out exercise at zero payoff, for a payoff that is never negative.
        continuation_module: A network of your own for Phi: a class, or ``{class_path, init_args}``. It is built as
            ``Class(inputs, outputs, **init_args)``, and turns ``(rows, inputs)`` into ``(rows, outputs)``.
        martingale_module: The same for Psi, or for the one network if they are not separate.
    """

    continuation_widths: list[int] | None = None
    martingale_widths: list[int] | None = None
    activation: str = "silu"
    second_order: bool = True
    separate: bool = True
    ridges: int | None = None
    features: bool = True
    skip_zero_payoff: bool = True
    continuation_module: str | dict | type[nn.Module] | None = None
    martingale_module: str | dict | type[nn.Module] | None = None

    def __post_init__(self) -> None:
        for name in ("continuation_widths", "martingale_widths"):
            if (widths := getattr(self, name)) is not None:
                field = f"model.network.{name}"
                layers = values.listed(widths, field, limits.LAYERS)
                setattr(self, name, [values.count(width, field, high=limits.WIDTH) for width in layers])
        self.activation = values.choice(self.activation, "model.network.activation", ACTIVATIONS)
        for name in ("second_order", "separate", "features", "skip_zero_payoff"):
            values.flag(getattr(self, name), f"model.network.{name}")
        if self.ridges is not None:
            self.ridges = values.count(self.ridges, "model.network.ridges", 0, 256)
        for name in own_network.KEYS:
            if (given := getattr(self, name)) is not None:
                field, widths = f"model.network.{name}", name.replace("module", "widths")
                if getattr(self, widths) is not None:
                    raise InputError(field, f"{widths} is for our own network, which this replaces; give one of them.")
                setattr(self, name, own_network.read_module(given, field))
        if self.continuation_module and not self.separate:
            raise InputError(
                "model.network.continuation_module", "without separate networks, martingale_module gives Phi too."
            )


@dataclasses.dataclass(frozen=True)
class Layout:
    """Every choice that gives a set of weights its meaning. Checkpoints store it, so defaults may change."""

    feature_map: str  # a key of encoder.FEATURE_MAPS
    shocks: int  # normals with a linear term
    ridge_shocks: int  # the first so many of them enter the ridges
    ridges: int
    controls: int  # further zero-mean terms: of hits, the process's own, spare normals, remaining assets, the barrier
    second_order: bool
    inputs: int
    continuation_widths: list[int] | None  # None if one network gives both
    martingale_widths: list[int]
    activation: str
    value_mean: float
    value_scale: float
    skip_zero_payoff: bool
    nonnegative: bool
    scatter: float  # training paths start up to this share of the maturity's noise away from today's state
    rights: int = 1  # with ``waits``, the modes, each of which has outputs of its own
    waits: int = 1
    sees_barrier: bool = False  # whether the distance to a barrier is among the inputs
    barrier_term: bool = False  # whether the last control is a :class:`BarrierTerm`
    baseline_shocks: int = 0  # if not 0, the networks correct a baseline, whose martingale has so many shocks
    baseline_ridges: int = 0  # of that martingale
    correction: float = 0.2  # the size of the networks' outputs with a baseline, beside their size without one
    gates: int = 0  # of a ranked feature map
    sees_remaining: bool = False  # whether a ranked feature map also sees the assets behind its top assets
    has_gains: bool = False  # whether Psi's outputs are multiplied by ``martingale.GAINS``
    hit_terms: int = 0  # how many of the first controls are :class:`HitTerms`
    shape: dict[str, Any] | None = None  # the fields of the payoff's :class:`Shape`, as the pre-simulation found them
    continuation_module: Any = None  # the ``Spec`` of a user's own network, which takes the place of the widths
    martingale_module: Any = None

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> Layout:
        """Rebuild what :meth:`to_stored` gave. Any network of a user's own is still a path, and nothing is imported."""
        names = {key: name for name, key in STORED_KEYS.items()}
        return cls(**{names.get(key, key): value for key, value in stored.items()})

    def to_stored(self) -> dict[str, Any]:
        """Return the layout as a checkpoint keeps it."""
        modules = {key: specs.plain(getattr(self, key)) for key in own_network.KEYS}
        return {STORED_KEYS.get(name, name): value for name, value in (dataclasses.asdict(self) | modules).items()}

    def with_classes(self, classes: own_network.Classes) -> Layout:
        """Return a stored layout with the ``classes`` that it names in place of their paths."""
        found: dict[str, Any] = {key: spec for key in own_network.KEYS if (spec := getattr(self, key))}
        for key, spec in found.items():
            if spec["class_path"] not in classes:
                raise InputError(
                    f"model.network.{key}", f"the checkpoint was trained with {spec['class_path']}; give it."
                )
            found[key] = spec | {"class_path": classes[spec["class_path"]]}
        return dataclasses.replace(self, **found)

    @property
    def has_own_network(self) -> bool:
        """Whether Phi or Psi is a user's module, of whose layers nothing is known."""
        return bool(self.continuation_module or self.martingale_module)

    @property
    def modes(self) -> int:
        """The number of modes."""
        return self.rights * self.waits
