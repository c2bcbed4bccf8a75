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
    """Makes itself again when one of its constructor's arguments is set as an attribute."""

    _is_working_copy = False
    _set_arguments: frozenset[str] = frozenset()

    def __setattr__(self, name: str, value: Any) -> None:
        if name.startswith("_") or self._is_working_copy or is_being_made(self):
            super().__setattr__(name, value)
            return
        arguments, cls = specs.arguments(self), type(self)
        if name in arguments and (specs.is_ours(cls) or _is_kept_as_given(self, name)):
            self._make_again(name, value)
        elif specs.is_ours(cls) and name not in self._attributes and name in vars(self) and not hasattr(cls, name):
            raise InputError(
                f"{cls.__name__}.{name}", f"it follows from the arguments; set one of {', '.join(arguments)} instead."
            )
        elif hasattr(self, name):
            specs.set_attribute(self, name, value)
        elif meant := closest(name, arguments):
            raise InputError(f"{cls.__name__}.{name}", f"there is no such argument; did you mean {meant}?")
        else:  # a label of the user's own, which changes no price
            specs.set_attribute(self, name, value, is_saved=False)

    def _make_again(self, name: str, value: Any) -> None:
        """If the constructor refuses the value, nothing changes."""
        made = specs.varied(self, **{name: value})
        for each in {*self._set_arguments, name} - set(dir(made)):  # what has been set can be read back
            vars(made)[each] = specs.arguments(made)[each]
        vars(made)["_set_arguments"] = {*self._set_arguments, name}
        vars(self).clear()
        vars(self).update(vars(made))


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
