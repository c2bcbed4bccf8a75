"""Running statements on all paths at once. An ``if`` becomes a mask, and what is the same on all stays a number."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from lightning_amer.contracts.term_sheet.events import Occasion
from lightning_amer.contracts.term_sheet.tree import COMPARISONS, Expression, Statement
from lightning_amer.contracts.timetable import Payment

Value = Tensor | float
"""A number or a truth value, for all paths or ``(paths,)``."""

ROUNDING = 1e-6
"""Two numbers that differ by less than this share are equal, so that single precision never decides a comparison."""

_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "negative": operator.neg, "abs": abs}
_MAY_FAIL = {  # each for numbers and for tensors, with its name
    "/": (operator.truediv, operator.truediv, "a division"),
    "**": (math.pow, operator.pow, "a power"),
    "exp": (math.exp, torch.exp, "exp"),
    "log": (math.log, torch.log, "log"),
    "sqrt": (math.sqrt, torch.sqrt, "sqrt"),
}


class Run:
    """The events of one date, on some paths.

    Args:
        state: The variables that last, which the run changes.
        read: Gives a term, the time, an accrual or a price.
        like: A tensor ``(paths,)`` with the type and the device of the others.
        is_checked: Where an operation that gives no number is an error. Elsewhere it gives zero.

    Attributes:
        payments: What has been paid so far, by the time and the currency in which it is due.
        is_alive: Where ``stop()`` has not been reached.
    """

    def __init__(
        self,
        state: dict[str, Value],
        read: Callable[[Expression, Occasion], Value],
        like: Tensor,
        is_checked: Value = True,
    ) -> None:
        self.state, self._read, self._like, self._is_checked = state, read, like, is_checked
        self.payments: dict[Payment, Value] = {}
        self.is_alive: Value = True

    def do(self, occasion: Occasion) -> None:
        """Run an event's statements."""
        self._begin(occasion)
        self._block(occasion.event.statements, True)
        self.state = {name: self._variables[name] for name in self.state}

    def amount_of(self, occasion: Occasion, closed: float) -> Value:
        """Return what a right pays, or ``closed`` where its condition fails."""
        self._begin(occasion)
        event = occasion.event
        assert event.amount
        is_open = True if event.condition is None else _truth(self._value(event.condition, True))
        return closed if is_open is False else self._where(is_open, self._number(event.amount, is_open), closed)

    def value_of(self, expression: Expression, occasion: Occasion) -> Value:
        """Return the value of any expression."""
        self._begin(occasion)
        return self._number(expression, True)

    def _begin(self, occasion: Occasion) -> None:
        self._occasion, self._variables = occasion, dict(self.state)

    def _block(self, block: Sequence[Statement], mask: Value) -> None:
        for statement in block:
            if (active := _both(mask, self.is_alive)) is not False:
                self._statement(statement, active)

    def _statement(self, statement: Statement, mask: Value) -> None:
        if statement.value is None:
            self.is_alive = _both(self.is_alive, _negated(mask))
        elif statement.kind == "if":
            test = _truth(self._value(statement.value, mask))
            self._block(statement.body, _both(mask, test))
            if statement.otherwise:
                self._block(statement.otherwise, _both(mask, _negated(test)))
        elif statement.kind == "pay":
            amount, due = self._where(mask, self._number(statement.value, mask), 0.0), self._occasion.due
            self.payments[due] = self.payments[due] + amount if due in self.payments else amount
        else:
            value = self._number(statement.value, mask)
            self._variables[statement.name] = self._where(mask, value, self._variables.get(statement.name, 0.0))

    def _number(self, expression: Expression, mask: Value) -> Value:
        return self._as_number(self._value(expression, mask))

    def _as_number(self, value: Value) -> Value:
        return value.to(self._like.dtype) if isinstance(value, Tensor) else float(value)

    def _value(self, expression: Expression, mask: Value) -> Value:
        """Return a value that is right where the ``mask`` is true."""
        kind, _, value, parts = expression
        if kind == "number":
            return value
        if kind == "variable":
            return self._variable(value)
        if kind in ("and", "or", "not", "if"):
            return self._logic(kind, parts, mask)
        if kind not in (*_ARITHMETIC, *_MAY_FAIL, *COMPARISONS, "min", "max"):
            return self._read(expression, self._occasion)
        operands = [self._number(part, mask) for part in parts]
        if kind in COMPARISONS:
            return _compared(kind, *operands)
        if kind in _MAY_FAIL:
            return self._checked(expression, operands, mask)
        if kind in ("min", "max"):
            return functools.reduce(functools.partial(extreme, kind), operands)
        result = _ARITHMETIC[kind](*operands)  # type: ignore[operator]
        if kind == "-" and any(part.kind == "variable" for part in parts):  # a sum that has just reached its target
            return self._where(_compared("==", *operands), 0.0, result)
        return result

    def _variable(self, name: str) -> Value:
        return self._variables.get(name, 0.0)  # one that is missing was to be set on none of these paths

    def _logic(self, kind: str, parts: Sequence[Expression], mask: Value) -> Value:
        """As in Python, a later part counts only where the earlier ones leave the answer open."""
        result = self._value(parts[0], mask)
        if kind == "not":
            return _negated(_truth(result))
        if kind == "if":
            test = _truth(result)
            first, second = (
                0.0 if is_chosen is False else self._number(part, _both(mask, is_chosen))
                for part, is_chosen in zip(parts[1:], (test, _negated(test)), strict=True)
            )
            return self._where(test, first, second)
        for part in parts[1:]:
            is_open = _truth(result) if kind == "and" else _negated(_truth(result))
            if is_open is False:
                break
            following = self._value(part, _both(mask, is_open))
            if _is_truth(result) and _is_truth(following):
                result = _both(result, following) if kind == "and" else result | following  # type: ignore[operator]
            else:
                result = self._where(is_open, self._as_number(following), self._as_number(result))
        return result

    def _checked(self, expression: Expression, operands: list[Value], mask: Value) -> Value:
        of_numbers, of_tensors, name = _MAY_FAIL[expression.kind]
        if any(isinstance(each, Tensor) for each in operands):
            result = of_tensors(*operands)  # type: ignore[operator]
            if expression.kind == "/" and isinstance(operands[1], float) and operands[1]:
                return result
            fails, result = ~result.isfinite(), result.nan_to_num(0, 0, 0)
        else:
            try:
                return of_numbers(*operands)  # type: ignore[operator]
            except (ArithmeticError, ValueError):
                fails, result = True, 0.0
        fails = _both(_both(fails, mask), self._is_checked)
        if fails.any() if isinstance(fails, Tensor) else fails:
            raise expression.line.refusal(
                f"{name} gives no number {self._occasion.when}. Check the state's first values, or guard it with if."
            )
        return result

    def _where(self, test: Value, first: Value, second: Value) -> Value:
        if not isinstance(test, Tensor):
            return first if test else second
        if not (isinstance(first, Tensor) or isinstance(second, Tensor)):
            second = torch.full_like(self._like, second)
        return torch.where(test, first, second)


def _is_truth(value: Value) -> bool:
    return value.dtype is torch.bool if isinstance(value, Tensor) else isinstance(value, bool)


def _truth(value: Value) -> Value:
    return value if _is_truth(value) else value != 0


def _negated(truth: Value) -> Value:
    return ~truth if isinstance(truth, Tensor) else not truth


def _both(one: Value, other: Value) -> Value:
    if not isinstance(one, Tensor):
        return other if one else False
    if not isinstance(other, Tensor):
        return one if other else False
    return one & other


def _compared(kind: str, left: Any, right: Any) -> Value:
    if isinstance(right, Tensor) and not isinstance(left, Tensor):
        return _compared(kind.translate(str.maketrans("<>", "><")), right, left)
    slack = ROUNDING * abs(right)
    if kind in ("==", "!="):
        return abs(left - right) <= slack if kind == "==" else abs(left - right) > slack
    if kind in ("<", ">="):
        return left < right - slack if kind == "<" else left >= right - slack
    return left > right + slack if kind == ">" else left <= right + slack


def extreme(kind: str, one: Value, other: Value) -> Value:
    if isinstance(one, Tensor):
        if isinstance(other, Tensor):
            return torch.minimum(one, other) if kind == "min" else torch.maximum(one, other)
        return one.clamp(max=other) if kind == "min" else one.clamp(min=other)
    if isinstance(other, Tensor):
        return extreme(kind, other, one)
    return min(one, other) if kind == "min" else max(one, other)
