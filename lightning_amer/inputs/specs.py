"""Objects as plain data (``class_path`` and ``init_args``), and back."""

from __future__ import annotations

import copy
import dataclasses
import datetime
import importlib
import inspect
import os
import sys
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, TypeVar

import numpy as np

from lightning_amer.inputs import arrays, package, values
from lightning_amer.inputs.account import Account
from lightning_amer.inputs.errors import InputError, suggestion
from lightning_amer.inputs.written import Written

T = TypeVar("T")
R = TypeVar("R", bound="Recorded")
OPAQUE = "not_plain_data"
_ONCE_ZERO = ("payoff.knocked_in", "payoff.missed_coupons")  # stored as false or 0 where they are now left unsaid


class Recorded:
    """Remembers its constructor's arguments, so that any subclass can be saved and varied."""

    _call: tuple[tuple[Any, ...], dict[str, Any]]
    _attributes: Mapping[str, tuple[Any, bool]] = {}  # that were set afterwards, each with whether it is saved
    _accounts: tuple[Account, ...] = ()  # of the files that its arguments were read from

    def __new__(cls: type[R], *args: Any, **kwargs: Any) -> R:
        self = super().__new__(cls)
        self._call = tuple(map(_snapshot, args)), {name: _snapshot(value) for name, value in kwargs.items()}
        return self

    def __repr__(self) -> str:
        given = _bound(self).arguments
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in given.items())})"


def _snapshot(value: Any) -> Any:
    """Copy containers, which the caller may go on to change."""
    if isinstance(value, arrays.NamedMatrix | arrays.DatedRows):
        return value
    if isinstance(value, list | tuple):
        return [_snapshot(item) for item in value]
    if isinstance(value, dict):
        return {key: _snapshot(item) for key, item in value.items()}
    return copy.deepcopy(value) if hasattr(value, "tolist") or hasattr(value, "to_numpy") else value


def substitute(instance: Recorded, old: Any, new: Any) -> None:
    """Have ``instance`` remember ``new`` wherever it was given ``old``, alone or in a list."""

    def swapped(given: Any) -> Any:
        if type(given) is list:
            return [swapped(item) for item in given]
        return _snapshot(new) if type(given) is type(old) and fingerprint(given) == wanted else given

    def fingerprint(value: Any) -> str:
        return repr((_snapshot(value), plain(value)))  # a table of pandas objects cannot be compared with ==

    wanted = fingerprint(old)
    map_arguments(instance, swapped)


def map_arguments(instance: Recorded, change: Callable[[Any], Any]) -> None:
    """Have ``instance`` remember what ``change`` makes of each of its arguments."""
    args, kwargs = instance._call
    instance._call = tuple(map(change, args)), {name: change(given) for name, given in kwargs.items()}


def keep_account(instance: Recorded, account: Account) -> None:
    """Have ``instance`` remember what was read from a file, though it remembers only the numbers as its argument."""
    vars(instance)["_accounts"] = (*instance._accounts, account)


def accounts(instance: Recorded) -> list[Account]:
    """Return the account of each file behind ``instance``, or behind any object among its arguments."""
    inner = [each for value in arguments(instance).values() if isinstance(value, Recorded) for each in accounts(value)]
    return list(dict.fromkeys([*instance._accounts, *inner]))


def signature(cls: type) -> inspect.Signature:
    """Return the signature of a constructor, without ``self``."""
    init = cls.__init__  # type: ignore[misc]
    parameters = [] if init is object.__init__ else list(inspect.signature(init).parameters.values())[1:]
    return inspect.Signature(parameters)


def _bound(instance: Recorded) -> inspect.BoundArguments:
    args, kwargs = instance._call
    return signature(type(instance)).bind(*args, **kwargs)


def arguments(instance: Recorded) -> dict[str, Any]:
    """Return the constructor's arguments by name, defaults included."""
    bound = _bound(instance)
    bound.apply_defaults()
    named = dict(bound.arguments)
    for name, parameter in bound.signature.parameters.items():
        if parameter.kind is parameter.VAR_KEYWORD:
            named.update(named.pop(name))
        elif parameter.kind is parameter.VAR_POSITIONAL and not named[name]:
            del named[name]
    return named


def varied(instance: R, **changes: Any) -> R:
    """Return a new object like ``instance``, with some of its arguments changed."""
    new = type(instance)(**{**arguments(instance), **changes})
    for account in instance._accounts:
        keep_account(new, account)
    for name, (value, is_saved) in instance._attributes.items():
        if name not in changes:
            set_attribute(new, name, value, is_saved)
    return new


def set_attribute(instance: Recorded, name: str, value: Any, is_saved: bool = True) -> None:
    """Set an attribute that is no argument, so that varied copies have it too, and checkpoints if it ``is_saved``."""
    is_saved = is_saved and instance._attributes.get(name, (None, True))[1]
    object.__setattr__(instance, name, value)
    vars(instance)["_attributes"] = {**instance._attributes, name: (value, is_saved)}


def still_describes(instance: object, claim: str, methods: Collection[str]) -> bool:
    """Tell whether an inherited attribute ``claim`` can be trusted: no subclass has since replaced ``methods``."""
    for names in (vars(instance), *map(vars, type(instance).__mro__)):
        if claim in names:
            return True
        if any(method in names for method in methods):
            break
    return False


def is_ours(cls: type) -> bool:
    """Tell whether ``cls`` is one of our public classes, and not a user's."""
    return package.PUBLIC_NAMES.get(cls.__name__) == cls.__module__


def class_path(cls: type) -> str:
    """Return the name under which ``cls`` is stored. Ours use the top-level name, which outlives a move."""
    if is_ours(cls):
        return f"{package.NAME}.{cls.__name__}"
    return f"{cls.__module__}.{cls.__qualname__}"


def plain(value: Any) -> Any:
    """Return ``value`` as lists, dicts, text and numbers alone."""
    if isinstance(value, Recorded):
        spec = {"class_path": class_path(type(value)), "init_args": plain(arguments(value))}
        saved = {name: _exactly_plain(each) for name, (each, is_saved) in value._attributes.items() if is_saved}
        return spec | {"attributes": saved} if saved else spec
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {field.name: plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if isinstance(value, type):
        return class_path(value)
    value = value.number if isinstance(value, Written) else arrays.as_python(value)
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if isinstance(value, datetime.date):
        return values.date_text(value)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if value is None or type(value) in (bool, int, float, str):
        return value
    return {OPAQUE: type(value).__name__}


def _exactly_plain(value: Any) -> Any:
    """No constructor will turn a list back into a tensor, so such a value is stored only to be told from others."""
    if isinstance(value, Recorded | bool | int | float | str | list | tuple | dict | None):
        return plain(value)
    return {OPAQUE: type(value).__name__, "value": plain(value)}


def class_paths(spec: Any) -> Iterator[str]:
    """Yield every class that plain data names, at any depth."""
    if isinstance(spec, dict):
        if "class_path" in spec:
            yield str(spec["class_path"])
        spec = list(spec.values())
    if isinstance(spec, list):
        for item in spec:
            yield from class_paths(item)


def require_allowed(paths: Iterator[str], allow: Collection[str | type] | type) -> None:
    """Refuse a stored class path that is neither one of our public names nor in ``allow``, as a path or a class."""
    ours = {f"{package.NAME}.{name}" for name in package.PUBLIC_NAMES}
    allowed = [allow] if isinstance(allow, type) else allow
    allow = [class_path(each) if isinstance(each, type) else each for each in allowed]
    for path in paths:
        if path not in ours and path not in allow:
            raise InputError(
                "ckpt_path",
                f"the checkpoint names the class {path}, and importing it runs its code. "
                f"If you trust it, pass --allow {path} (in Python, allow=[{path!r}]).",
            )


def public_name(base: type) -> str:
    """Return the name of the class that most users subclass, where a more general one stands behind it."""
    return {"Model": "Process", "Contract": "Payoff"}.get(base.__name__, base.__name__)


def find_class(path: str, base: type[T], field: str) -> type[T]:
    """Import the subclass of ``base`` at ``path``. A bare name is one of ours."""
    module, _, name = path.rpartition(".")
    if module in ("", package.NAME) and name not in package.PUBLIC_NAMES:
        classes = {key: package.public_object(key) for key in package.PUBLIC_NAMES}
        known = [key for key, cls in classes.items() if isinstance(cls, type) and issubclass(cls, base)]
        raise InputError(field, f"there is no class {name}; {suggestion(name, known)} Name your own as module.Class.")
    found = imported(path, field)
    if not (isinstance(found, type) and issubclass(found, base)):
        home = package.NAME if base.__module__.startswith(package.NAME) else base.__module__.partition(".modules")[0]
        raise InputError(field, f"{path} is not a {public_name(base)}; subclass {home}.{public_name(base)}.")
    return found


def imported(path: str, field: str) -> Any:
    """Return the object at a dotted ``path``, whose module may be in the working folder."""
    module, _, name = path.rpartition(".")
    sys.path.append(os.getcwd())
    try:
        return getattr(importlib.import_module(module or package.NAME), name)
    except (ImportError, AttributeError, SyntaxError, TypeError) as error:
        raise InputError(field, f"cannot import {path} ({error}); run from the folder that holds it.") from error
    finally:
        sys.path.pop()


def build(spec: Any, field: str) -> Any:
    """Rebuild the :class:`Recorded` objects in plain data. The caller has checked their class paths."""
    if isinstance(spec, list):
        return [build(item, field) for item in spec]
    if not isinstance(spec, dict):
        return spec
    if OPAQUE in spec:
        raise InputError(field, f"was a {spec[OPAQUE]}, which is not stored; give the class plain arguments.")
    if "class_path" not in spec:
        return {key: build(item, f"{field}.{key}") for key, item in spec.items()}
    cls = find_class(spec["class_path"], Recorded, field)
    init_args = build(spec.get("init_args", {}), field)
    try:
        signature(cls).bind(**init_args)
    except TypeError as error:
        raise InputError(field, f"the stored arguments no longer fit {cls.__name__}: {error}.") from None
    return with_attributes(cls(**init_args), build(spec.get("attributes", {}), field), field)


def with_attributes(instance: R, attributes: Any, field: str) -> R:
    """Give back to ``instance`` the attributes that :func:`plain` stored with it."""
    if not isinstance(attributes, dict) or any(str(name).startswith("_") for name in attributes):
        raise InputError(f"{field}.attributes", "expected the public attributes of the object, by name.")
    for name, value in attributes.items():
        set_attribute(instance, name, value)
    return instance


def defaults(cls: type) -> dict[str, Any]:
    """Return the constructor's default arguments, as plain data."""
    parameters = signature(cls).parameters.values()
    return {each.name: plain(each.default) for each in parameters if each.default is not each.empty}


def completed(spec: Any) -> Any:
    """Return stored plain data with the default of every argument that our classes have gained since."""
    if not isinstance(spec, dict):
        return spec
    spec = {key: completed(item) for key, item in spec.items()}
    module, _, name = str(spec.get("class_path")).rpartition(".")
    if module == package.NAME and name in package.PUBLIC_NAMES:
        spec["init_args"] = defaults(package.public_object(name)) | spec.get("init_args", {})
    return spec


def first_difference(old: Any, new: Any, field: str) -> tuple[str, Any, Any] | None:
    """Return where two pieces of plain data first differ, and the two values. Keys added since are ignored."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old:
            inner = field if key == "init_args" else f"{field}.{key}".lstrip(".")
            if found := first_difference(old[key], new.get(key), inner):
                return found
        return None
    return None if is_same(old, new) or (field in _ONCE_ZERO and not old and not new) else (field, old, new)


def is_same(old: Any, new: Any) -> bool:
    """Compare plain data. A single-precision number may be there in full, as 0.20000000298 for 0.2."""
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(map(is_same, old, new))
    return old == new or (isinstance(old, float) and isinstance(new, float) and old == float(np.float32(new)))
