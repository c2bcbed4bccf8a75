"""The three things from which an interval is made: a problem, a policy and a martingale.

The interval holds whatever the policy decides, as long as it keeps to the open actions and sees only the past. It
holds for any martingale whose increments have a mean of exactly zero. Their quality only makes it narrow.
"""

from __future__ import annotations

import abc
from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import torch
from torch import Tensor

from lightning_amer.kernel.decisions import Choices, after_maturity, best_action, best_action_in
from lightning_amer.kernel.stages import Stage, in_mode


class Step(NamedTuple):
    """One step of some paths. The states are ``(paths, columns)``."""

    number: int
    state: Tensor  # at its start
    noise: Tensor  # (paths, noise): independent standard normals, which are all that moves the state
    crossed: Tensor  # at its end, before any dividend or observation there
    following: Tensor  # after those
    hidden: Any = None  # what took the paths through any observations inside it


class ModeSet(Protocol):
    """What earlier decisions can have made of a contract."""

    count: int
    today: int
    waits: int  # every so many modes is a level, such as a number of rights

    def first(self, paths: int, device: torch.device) -> Tensor | None:
        """Return each path's mode ``(paths,)`` today, or None if the first decision to act ends the contract."""


class StoppingProblem(Protocol):
    """A contract under a model, on a grid of so many ``steps``."""

    @property
    def steps(self) -> int: ...

    @property
    def modes(self) -> ModeSet: ...

    def start(self, paths: int, device: torch.device) -> Tensor:
        """Return today's state, ``(paths, columns)``."""

    def stage(self, state: Tensor, step: int) -> Stage:
        """Return what can be paid and decided in a ``state`` at the start of a ``step``."""

    def stage_without_decision(self, state: Tensor, step: int) -> Stage:
        """Return only the parts of it that are not decided."""

    def decision(self, state: Tensor, step: int) -> Stage:
        """Return only the other parts."""

    def draw(self, step: int, paths: int, generator: torch.Generator, lean: bool = False) -> Tensor:
        """Return a step's normals ``(paths, noise)``. ``lean`` leaves out those that few paths need."""

    def step(self, state: Tensor, step: int, noise: Tensor, spare: torch.Generator | None = None) -> Step:
        """Take a step. What lean noise left out is drawn from a ``spare`` generator."""

    def cost(self, taken: Step) -> float:
        """Return what simulating a step cost, for whoever plans the samples."""


class Control(NamedTuple):
    """How a policy steers the next step, as it does under the driver of a BSDE."""

    number: Tensor  # (paths,): the place of its choice among the linear drivers
    drift: Tensor  # (paths, factors): what is added to the leading normals
    discount: Tensor  # (paths,): a further discount factor, in double precision
    income: Tensor  # (paths,)
    mean_increment: Tensor  # (paths,): that of dM, under the drift

    def drifted(self, noise: Tensor) -> Tensor:
        """Return standard normals ``(paths, noise)`` with the drift added."""
        return noise + torch.nn.functional.pad(self.drift, (0, noise.shape[1] - self.drift.shape[1]))

    def centred(self, increment: Tensor) -> Tensor:
        """Return dM ``(paths,)`` of drifted normals as an increment of mean zero, discounted to the step's start."""
        return self.discount * (increment - self.mean_increment)


class Features(Protocol):
    """Whatever a policy works out from some states. A martingale may use it too."""

    @property
    def sort_key(self) -> Tensor:
        """A number ``(paths,)`` that is close for states that are alike. It affects only the sampling error."""

    def select(self, paths: Tensor) -> Any:
        """Return those of the paths with the indices ``(some,)``."""


class TimeSlice(NamedTuple):
    """One grid time on the paths that reach it, and the step that follows on those that go on."""

    step: int
    arrived: Tensor  # (arrived,): indices among all paths
    state: Tensor  # (arrived, columns)
    stage: Stage  # of the arrived
    take: Tensor  # (taking,): indices among the arrived of those that are paid for an action
    go: Tensor  # (going,): indices among the arrived of those that go on
    action: Tensor | None = None  # (arrived,): the index of each one's action, if there is a decision
    reached: Tensor | None = None  # (arrived,): the mode after it, if there are several
    features: Any = None  # of those that go on
    taken: Step | None = None  # the step that they take; None if none does
    control: Control | None = None  # whose drift is in that step's noise

    @property
    def going(self) -> Tensor:
        """The indices ``(going,)`` among all paths of those that go on."""
        return self.arrived[self.go]

    @property
    def mode(self) -> Tensor | None:
        """Their modes ``(going,)``, if there are several."""
        return None if self.reached is None else self.reached[self.go]


class Policy(abc.ABC):
    """Decides for every party.

    Attributes:
        problem: The problem that it was made for. It may be followed in another market.
        device: Where its paths are.
        assumes_no_loss: Whether it closes actions that pay nothing, on the guess that waiting never loses.
    """

    problem: StoppingProblem
    device: torch.device
    assumes_no_loss = False

    def stage(self, state: Tensor, step: int) -> Stage:
        """Return the stage as it sees it."""
        return self.problem.stage(state, step)

    @abc.abstractmethod
    def features(self, state: Tensor, step: int, every_mode: bool) -> Features:
        """Work out what it decides by, for ``every_mode`` or else for each path's own."""

    @abc.abstractmethod
    def act(self, now: TimeSlice, mode: Tensor | None) -> Tensor:
        """Return the index ``(arrived,)`` among the stage's ``actions`` of what is done in each path's ``mode``."""

    def act_at_maturity(self, now: TimeSlice, mode: Tensor | None) -> Tensor:
        """Return the same at maturity, where the best action is known."""
        modes = self.problem.modes.count
        after = after_maturity(now.stage, modes)
        if mode is None:
            return best_action(now.stage, after)[0]
        return best_action_in(now.stage, mode, lambda reached: after.gather(0, reached.clamp(max=modes - 1)))

    def control(self, features: Any) -> Control | None:
        """Return how it steers the next step, if it may."""
        return None

    def in_every_mode(self, now: TimeSlice) -> tuple[Stage, Choices]:
        """Return the stage with its choices ``(modes, paths)``. Only the duality gap needs them."""
        raise NotImplementedError


class Martingale(abc.ABC):
    """Gives ``dM`` over the step that some paths take. Given its start, the mean of ``dM`` must be exactly zero."""

    @abc.abstractmethod
    def increment(self, now: TimeSlice) -> Tensor:
        """Return the increment ``(modes, going)``."""

    def ahead(self, slices: Iterator[TimeSlice]) -> Iterator[TimeSlice]:
        """Yield the same grid times. It may look at several first, so as to work out their increments in one call."""
        return slices

    def increment_in_mode(self, now: TimeSlice) -> Tensor:
        """Return the increment ``(going,)`` in each path's own mode."""
        return in_mode(self.increment(now), now.mode)
