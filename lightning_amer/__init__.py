"""Price and hedge early-exercise options on many assets, with an interval that holds the true value.

The names below, and what docs/ says of them, are the public surface. Submodules are not part of it.
They load on first use, so importing the package is instant and changes no global setting.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_HOMES = {
    "inputs.errors": ["InputError", "NumericalError"],
    "processes.process": ["Process"],
    "processes.stepped": ["SteppedProcess"],
    "processes.black_scholes": ["BlackScholes"],
    "processes.heston": ["Heston"],
    "processes.merton": ["Merton"],
    "processes.local_volatility": ["LocalVolatility"],
    "contracts.payoff": ["Payoff", "PathPayoff"],
    "contracts.vanilla": ["Put", "Call", "MaxCall", "MinPut", "BasketPut", "BasketCall", "ProductPut", "GeometricPut"],
    "contracts.path_dependent": ["AsianCall", "AsianPut", "KnockOut"],
    "contracts.exercise": ["Exercise"],
    "contracts.checks": ["check"],
    "networks.settings": ["Network"],
    "valuation.settings": ["Valuation"],
    "valuation.result": ["Result"],
    "valuation.pricer": ["load"],
    "methods.settings": ["Training"],
    "methods.data": ["PathData"],
    "methods.method_one": ["MethodI", "MethodIStep"],
    "methods.method_two": ["MethodII"],
    "methods.pricing": ["price"],
}
_MODULES = {name: module for module, names in _HOMES.items() for name in names}
__all__ = [  # spelt out for type checkers; a test holds it to the table above
    "AsianCall", "AsianPut", "BasketCall", "BasketPut", "BlackScholes", "Call", "Exercise", "GeometricPut", "Heston",
    "InputError", "KnockOut", "LocalVolatility", "MaxCall", "Merton", "MethodI", "MethodII", "MethodIStep", "MinPut",
    "Network", "NumericalError", "PathData", "PathPayoff", "Payoff", "Process", "ProductPut", "Put", "Result",
    "SteppedProcess", "Training", "Valuation", "check", "load", "price",
]  # fmt: skip

if TYPE_CHECKING:
    from lightning_amer.contracts.checks import check
    from lightning_amer.contracts.exercise import Exercise
    from lightning_amer.contracts.path_dependent import AsianCall, AsianPut, KnockOut
    from lightning_amer.contracts.payoff import PathPayoff, Payoff
    from lightning_amer.contracts.vanilla import (
        BasketCall,
        BasketPut,
        Call,
        GeometricPut,
        MaxCall,
        MinPut,
        ProductPut,
        Put,
    )
    from lightning_amer.inputs.errors import InputError, NumericalError
    from lightning_amer.methods.data import PathData
    from lightning_amer.methods.method_one import MethodI, MethodIStep
    from lightning_amer.methods.method_two import MethodII
    from lightning_amer.methods.pricing import price
    from lightning_amer.methods.settings import Training
    from lightning_amer.networks.settings import Network
    from lightning_amer.processes.black_scholes import BlackScholes
    from lightning_amer.processes.heston import Heston
    from lightning_amer.processes.local_volatility import LocalVolatility
    from lightning_amer.processes.merton import Merton
    from lightning_amer.processes.process import Process
    from lightning_amer.processes.stepped import SteppedProcess
    from lightning_amer.valuation.pricer import load
    from lightning_amer.valuation.result import Result
    from lightning_amer.valuation.settings import Valuation
else:

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
