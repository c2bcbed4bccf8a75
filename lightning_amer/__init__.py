"""Price and hedge early-exercise options on many assets, with an interval that holds the true value.

The names in ``__init__.pyi``, and what docs/ says of them, are the public surface. Submodules are not part of it.
The names load on first use, so importing the package is instant and changes no global setting.
"""

from typing import Any

from lightning_amer.inputs import package as _package

__version__ = _package.VERSION
__all__ = sorted(_package.PUBLIC_NAMES)


def __getattr__(name: str) -> Any:
    if name not in _package.PUBLIC_NAMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = _package.public_object(name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
