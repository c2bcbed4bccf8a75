"""What the callbacks need of a LightningModule. The methods import the callbacks, so they are known here by shape."""

from __future__ import annotations

import dataclasses
from typing import Protocol

from torch import nn

from lightning_amer.networks.pair import Pair


@dataclasses.dataclass
class Progress:
    """Where training stands. A stage is one round of Method II, or one step of a round of Method I."""

    round: int = 0
    step: int = 0
    epoch: int = 0  # within the stage
    epochs: int = 0  # in all
    stalled: bool = False
    finished: bool = False
    generation: int = 0  # how often the networks have been handed on from run to run
    began: int = 0  # the epochs before this round
    length: float = 0.0  # of this round, as a multiple of the first; 0 if it was not chosen
    trained: float = 0.0  # the length of the training that this round builds on
    deviation: float = 0.0  # of a path's value, after that training


class TrainsInStages(Protocol):
    """Either method, or one step of Method I."""

    progress: Progress
    history: list[list[float]]

    @property
    def pair(self) -> Pair:
        """The networks being trained."""

    @property
    def patience(self) -> int:
        """How many epochs without a better validation loss end the stage."""

    @property
    def stage_is_ending(self) -> bool:
        """Whether the present epoch is its stage's last."""


class TrainingRounds(Protocol):
    """The rounds of a method's training."""

    @property
    def expected_epochs(self) -> int:
        """The number of epochs that will have run when the present round ends."""

    @property
    def is_tuning(self) -> bool:
        """Whether the present round tunes an earlier run's networks."""


class TrainsInRounds(TrainsInStages, Protocol):
    """Either method."""

    rounds: TrainingRounds

    @property
    def has_small_batches(self) -> bool:
        """Whether a training step is too small for PyTorch's threads to share."""


class HasTargets(Protocol):
    """Method II."""

    def update_targets(self) -> None:
        """Set the present epoch's targets by the policy as it now stands."""


class HasSteps(TrainsInRounds, Protocol):
    """Method I: a working copy that is trained, and the frozen steps that it is copied into."""

    working: nn.Module
    steps: nn.ModuleList
