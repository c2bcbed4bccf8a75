"""Setting an attribute of a process, a payoff or an exercise once it has been made.

Such an object is priced from what its constructor worked out, and is saved and moved by its constructor's arguments.
An assignment must reach both, or the price would be for one contract and the checkpoint for another.
"""

from __future__ import annotations

import copy
import dataclasses
import inspect
from typing import Any, TypeVar

from lightning_amer.inputs import specs
from lightning_amer.inputs.errors import InputError, closest

T = TypeVar("T", bound="Adjustable")


class Adjustable(specs.Recorded):
    """Has its constructor's arguments as attributes, and makes itself again when one of them is set."""

    _is_working_copy = False

    def __setattr__(self, name: str, value: Any) -> None:
        if name.startswith("_") or self._is_working_copy or is_being_made(self):
            super().__setattr__(name, value)
            return
        arguments, cls = specs.arguments(self), type(self)
        field, exists = f"{cls.__name__}.{name}", name in vars(self) or hasattr(cls, name)
        if name in arguments and (specs.is_ours(cls) or _is_kept_as_given(self, name)):
            made = specs.varied(self, **{name: value})  # if the constructor refuses the value, nothing changes
            vars(self).clear()
            vars(self).update(vars(made))
        elif specs.is_ours(cls) and exists and name not in self._attributes and not hasattr(cls, name):
            raise InputError(field, f"it follows from the arguments; set one of {', '.join(arguments)} instead.")
        elif not exists and any(name in specs.signature(base).parameters for base in cls.__mro__):
            raise InputError(field, f"only a base class's constructor reads it; make it an argument of {cls.__name__}.")
        elif not exists and (meant := closest(name, arguments)):
            raise InputError(field, f"there is no such argument; did you mean {meant}?")
        else:  # a name that is new to one of our classes is a label, which changes no price
            is_read = exists or (not specs.is_ours(cls) and isinstance(value, bool | int | float | str))
            specs.set_attribute(self, name, value, is_saved=is_read)

    def _argument(self, name: str) -> Any:
        """Read an argument that the constructor has not kept under its own name."""
        if not (name.startswith("_") or self._is_working_copy or is_being_made(self)):
            arguments = specs.arguments(self)
            if name in arguments:
                return arguments[name]
        return getattr(super(), "__getattr__", super().__getattribute__)(name)


setattr(Adjustable, "__getattr__", Adjustable._argument)  # noqa: B010  (so that mypy still checks every attribute)


def as_working_copy(own: T) -> T:
    """Mark a copy that the library has made for itself, in which an attribute is only an attribute."""
    own._is_working_copy = True
    return own


def as_it_stands(given: Any) -> Any:
    """Return a copy of a process, a payoff, an exercise or some settings, which no later assignment reaches."""
    if not isinstance(given, Adjustable):
        return copy.copy(given) if dataclasses.is_dataclass(given) else given
    own = copy.copy(given)
    vars(own).update({name: as_it_stands(part) for name, part in vars(own).items() if isinstance(part, Adjustable)})
    specs.map_arguments(own, as_it_stands)
    return own


def is_being_made(instance: object) -> bool:
    """Tell whether the constructor of ``instance`` is among the callers."""
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        code = frame.f_code
        if code.co_name == "__init__" and code.co_argcount and frame.f_locals.get(code.co_varnames[0]) is instance:
            return True
    return False


def _is_kept_as_given(instance: Adjustable, name: str) -> bool:
    """Tell whether an attribute stands for the argument of its name. A user's class may keep something else there."""
    held = vars(instance)
    return name not in held or specs.is_same(specs.plain(held[name]), specs.plain(specs.arguments(instance)[name]))
