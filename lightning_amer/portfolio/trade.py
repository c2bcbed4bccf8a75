"""A position in a contract, and what is asked of a list of them."""

from __future__ import annotations

import contextlib
import dataclasses
import datetime
import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from lightning_amer.contracts.contract import Contract
from lightning_amer.contracts.exercise import Exercise
from lightning_amer.inputs import package, specs, values
from lightning_amer.inputs.errors import ContractEnded, InputError, NumericalError
from lightning_amer.portfolio.sources import module_of, source_of
from lightning_amer.problem.resolution import resolved
from lightning_amer.processes.interfaces import SeveralCurrencies
from lightning_amer.processes.model import Model

_OF_AN_INDEX = {"index": None, "fixing_lag": None, "lookback_days": 0, "lockout_days": 0, "observation_shift": False}
_OF_A_BOND: dict[str, Any] = {"settlement_days": 0, "ex_coupon_days": 0, "notice_basis": "business"}
GAINED_BY_ALL: dict[str, Any] = {"currency": None, "underlying": None}
GAINED_ARGUMENTS: dict[str, dict[str, Any]] = {
    f"{package.NAME}.Swap": _OF_AN_INDEX,
    f"{package.NAME}.Swaption": _OF_AN_INDEX | {"current_fixing": None},
    f"{package.NAME}.CallableBond": _OF_A_BOND,
    f"{package.NAME}.Convertible": _OF_A_BOND | dict.fromkeys(("trigger_days", "conversion", "trigger_met")),
    f"{package.NAME}.Storage": {"injection_fuel": 0.0, "withdrawal_fuel": 0.0, "outages": []},
    f"{package.NAME}.Swing": {"outages": []},
    f"{package.NAME}.MeanReverting": {"shift": 0.0, "delivery": None},
}
"""The defaults of the arguments that came after the first release. A new one that is not listed would rename trades."""


@dataclasses.dataclass(frozen=True)
class Trade:
    """A position in a contract, for :func:`scenarios` and :func:`exposure`.

    Args:
        payoff: What the contract pays its holder.
        exercise: Who may exercise, and when.
        quantity: How many are held. It is negative for a contract that was sold, or a note that was issued.
    """

    payoff: Contract
    exercise: Exercise
    quantity: float = 1

    def __post_init__(self) -> None:
        for name, kind in (("payoff", Contract), ("exercise", Exercise)):
            if not isinstance(part := getattr(self, name), kind):
                raise InputError(name, f"expected a lightning_amer.{name.title()}, but got {type(part).__name__}.")
        object.__setattr__(self, "quantity", values.number(self.quantity, "quantity", -1e15, 1e15))


Trades = Trade | Sequence[Trade] | Mapping[str, Trade]
"""One trade, a list, or a mapping that names each."""


def by_name(trades: Trades) -> dict[str, Trade]:
    """Return the trades with their names. Those of a list are numbered from 1."""
    listed = [trades] if isinstance(trades, Trade) else trades
    if not isinstance(listed, Mapping | list | tuple) or not listed:
        raise InputError("trades", "expected a list of at least one lightning_amer.Trade, or a dict of them by name.")
    pairs = listed.items() if isinstance(listed, Mapping) else enumerate(listed, start=1)
    named = {str(name): trade for name, trade in pairs}
    if len(named) < len(listed):
        raise InputError("trades", "two have names that read the same; rename one.")
    for name, trade in named.items():
        if not isinstance(trade, Trade):
            raise InputError(f"trade {name}", f"expected a lightning_amer.Trade, but got {type(trade).__name__}.")
    return named


def valuation_date(trades: Mapping[str, Trade]) -> datetime.date | None:
    """Return the day on which all the trades are valued."""
    (first, today), *others = ((name, trade.exercise.valuation_date) for name, trade in trades.items())
    for name, other in others:
        if other != today:
            raise InputError(
                f"trade {name}, exercise.valuation_date",
                f"it is {other or 'not set'}, but that of trade {first} is {today or 'not set'}; give all the same.",
            )
    return today


def require_one_currency(process: Model, trades: Mapping[str, Trade]) -> None:
    """Refuse trades that name several currencies, unless the market can convert them."""
    if isinstance(process, SeveralCurrencies):
        return
    named = {name: trade.payoff.declare_selection(process).currency for name, trade in trades.items()}
    by_code = {code.upper(): name for name, code in named.items() if code}
    if len(by_code) > 1:
        first, second, *_ = by_code
        raise InputError(
            "trades",
            f"{by_code[first]} is in {first} and {by_code[second]} in {second}, which cannot be added up. Put the "
            "currencies in one CrossAsset market.",
        )


def what_has_ended(end: ContractEnded) -> str:
    """Return the warning for a trade of which nothing is left."""
    return f"The trade has ended, and is worth nothing ({str(end).rstrip('.')})."


def ended_among(process: Model, trades: Mapping[str, Trade]) -> dict[str, str]:
    """Return that warning for each trade that has ended, by name."""
    found = {}
    for name, trade in trades.items():
        with naming(f"trade {name}"):
            try:
                resolved(process, trade.payoff, trade.exercise)
            except ContractEnded as end:
                found[name] = what_has_ended(end)
    return found


@contextlib.contextmanager
def naming(what: str) -> Iterator[None]:
    """Have any error say ``what`` it belongs to, such as a trade."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{what}, {error.field}", error.problem) from None
    except NumericalError as error:
        raise NumericalError(f"{what}: {error}") from None
    except Exception as error:  # such as a user's class may raise, and should get back as it is
        error.add_note(f"(in {what})")
        raise


def fingerprint(*parts: Any) -> str:
    """Return a name for some objects or plain data. It changes with any argument, and with the code of a user's class.

    An argument that is no plain data does not count, so this alone must not decide that two objects are the same.
    """
    plain = specs.plain(parts)
    code = [source_of(path) for path in specs.class_paths(plain) if not path.startswith(f"{package.NAME}.")]
    return _hashed([plain, code, package.VERSION])


def identity(*parts: Any) -> str:
    """Return the name by which a position is known from one day to the next.

    Books store it, so its formula may never change, and it has the first version's number in every release.
    """
    plain = _as_first_released(specs.plain(parts))
    code = [module_of(path) for path in specs.class_paths(plain) if not path.startswith(f"{package.NAME}.")]
    return _hashed([plain, code, "0.1.0"])


def _as_first_released(plain: Any) -> Any:
    """Leave out the arguments that our contracts have gained since, where they are at their defaults."""
    if isinstance(plain, list):
        return [*map(_as_first_released, plain)]
    if not isinstance(plain, dict):
        return plain
    if (path := str(plain.get("class_path"))).startswith(f"{package.NAME}.") and "init_args" in plain:
        gained = GAINED_BY_ALL | GAINED_ARGUMENTS.get(path, {})
        kept = {name: item for name, item in plain["init_args"].items() if gained.get(name, ...) != item}
        return plain | {"init_args": _as_first_released(kept)}
    return {key: _as_first_released(item) for key, item in plain.items()}


def _hashed(plain: Any) -> str:
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()[:16]


def contract_key(trade: Trade) -> str:
    """Return a name that two trades share only if they are positions in one contract."""
    plain = specs.plain([trade.payoff, trade.exercise])
    is_ours = all(path.startswith(f"{package.NAME}.") for path in specs.class_paths(plain))
    return fingerprint(plain, None if is_ours else id(trade.payoff))
