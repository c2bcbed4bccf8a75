"""What a user may say about training."""

from __future__ import annotations

import dataclasses

from lightning_amer.inputs import values


@dataclasses.dataclass
class Training:
    """The optimizer and the budget. None means a value that follows from the contract and the method.

    Args:
        epochs: The most epochs of the first round: in all for Method II, and for each step in Method I.
        rounds: The most rounds. A further one runs only if the width calls for it, and for as long as it pays.
        optimizer: soap or adam.
        learning_rate: The peak learning rate.
        decay: Whether the learning rate warms up and then decays linearly to zero.
        patience: How many epochs without a better validation loss end a round, or a step in Method I.
        bootstrap: Whether the targets lean a little on Phi, which makes them less noisy.
    """

    epochs: int | None = None
    rounds: int | None = None
    optimizer: str = "soap"
    learning_rate: float | None = None
    decay: bool = True
    patience: int | None = None
    bootstrap: bool = True

    def __post_init__(self) -> None:
        for name, most in (("epochs", 1e6), ("rounds", 12), ("patience", 1e6)):
            if (given := getattr(self, name)) is not None:
                setattr(self, name, values.count(given, f"model.training.{name}", high=most))
        self.optimizer = values.choice(self.optimizer, "model.training.optimizer", ("soap", "adam"))
        if self.learning_rate is not None:
            self.learning_rate = values.positive(self.learning_rate, "model.training.learning_rate")
        for name in ("decay", "bootstrap"):
            values.flag(getattr(self, name), f"model.training.{name}")
