"""Reading a term sheet's text. Python's parser supplies the syntax tree, and Python never runs any of it."""

from __future__ import annotations

import ast
import itertools
import math
import re
import textwrap
import warnings
from collections.abc import Collection

from lightning_amer.contracts.term_sheet.tree import COMPARISONS, ON_RATES, ON_SPOTS, Expression, Line, Statement
from lightning_amer.inputs import limits
from lightning_amer.inputs.errors import InputError, suggestion

ARGUMENTS = {  # the least and the most that each function takes, and how it is written
    "min": (2, math.inf, "min(a, b, ...)"),
    "max": (2, math.inf, "max(a, b, ...)"),
    **{name: (1, 1, f"{name}(x)") for name in ("abs", "exp", "log", "sqrt")},
    "spot": (0, 1, 'spot() or spot("NAME")'),
    "fx": (1, 1, 'fx("USDJPY")'),
    **{
        name: (0, 1, f"{name}(), or {name}(initial) with a term that has a price for each asset")
        for name in ON_SPOTS[2:]
    },
    "swap_rate": (1, 2, 'swap_rate(5), swap_rate(5, "EURIBOR6M") or swap_rate(5, "USD")'),
    "annuity": (1, 2, 'annuity(5) or annuity(5, "USD")'),
    "discount": (1, 2, 'discount(0.5), discount("2030-01-04") or discount(0.5, "USD")'),
    "rate": (1, 1, 'rate("EURIBOR6M")'),
    "accrual": (0, 1, 'accrual() or accrual("ACT/360")'),
}
RESERVED = ("time", "pay", "stop")
"""The names that no term or variable may have."""

_OPERATORS: dict[type, str] = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_COMPARISONS: dict[type, str] = dict(
    zip((ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.Eq, ast.NotEq), COMPARISONS, strict=True)
)
_MISREAD = {  # what is valid Python, and most likely means something else
    r"(?<![\w.])\d{1,3},\d{3}(?!\d)": "a comma stands within digits. Leave it out, or put a space after it.",
    r"(?<![\w.])\d{4}-\d\d-\d\d\b": "a date would be read as a subtraction. Use an event's dates, or a term by time.",
}
_STATEMENTS = "A statement is an assignment, an if, pay(amount) or stop()."
_EXPRESSIONS = (
    f"An expression has numbers, names, + - * / **, comparisons, and, or, not, if, and {', '.join(ARGUMENTS)}."
)


class TextReader:
    """Reads the text of one ``field``, in which the ``terms`` and the variables of the ``state`` are known."""

    def __init__(self, text: str, field: str, terms: Collection[str], state: Collection[str]) -> None:
        if len(text) > limits.EVENT_TEXT:
            raise InputError(field, f"it passes the limit of {limits.EVENT_TEXT:,} characters; split the event.")
        self._text, self._field = textwrap.dedent(re.sub(r"\r\n?", "\n", text)).rstrip(), field
        self._terms, self._state = terms, state
        self._set = set(state)  # the variables that surely have a value at this point
        self._assigned: set[str] = set()  # anywhere in the text

    def statements(self) -> tuple[Statement, ...]:
        """Return the text as statements."""
        tree = self._parsed()
        self._assigned = {x.id for x in ast.walk(tree) if isinstance(x, ast.Name) and isinstance(x.ctx, ast.Store)}
        if not (block := self._block(tree.body, 0)):
            raise InputError(self._field, f"it does nothing. {_STATEMENTS}")
        return block

    def expression(self) -> Expression:
        """Return the text as one expression."""
        body = self._parsed().body
        if len(body) != 1 or not isinstance(body[0], ast.Expr):
            raise self._line_at(body[-1].lineno if body else 1).refusal("expected one expression, such as 100.")
        return self._expression(body[0].value, 0)

    def _parsed(self) -> ast.Module:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                tree = ast.parse(self._text)
        except SyntaxError as error:
            line = self._line_at(error.lineno or 1)
            raise line.refusal(f"the syntax is wrong ({error.msg}). {_remedy(line.text)}") from None
        except (RecursionError, MemoryError):
            raise self._too_deep(self._line_at(1)) from None
        except ValueError:
            raise InputError(self._field, "it has a character that is no text; remove it.") from None
        for node in ast.walk(tree):
            if isinstance(node, ast.Name | ast.Constant) and _length(node) > limits.EVENT_WORD:
                raise self._line_at(node.lineno).refusal(f"a word passes the limit of {limits.EVENT_WORD} characters.")
        for number, text in enumerate(self._text.split("\n"), 1):
            code = re.sub(r"\"[^\"]*\"|'[^']*'|#.*", "", text)
            for pattern, problem in _MISREAD.items():
                if re.search(pattern, code):
                    raise self._line_at(number).refusal(problem)
        return tree

    def _line_at(self, number: int) -> Line:
        lines = self._text.split("\n")
        number = min(max(number, 1), len(lines))
        return Line(self._field, number, "".join(x if x.isprintable() else " " for x in lines[number - 1]).strip())

    def _too_deep(self, line: Line) -> InputError:
        return line.refusal(f"it nests deeper than the limit of {limits.EVENT_DEPTH}; give its parts names.")

    # Statements

    def _block(self, nodes: list[ast.stmt], depth: int) -> tuple[Statement, ...]:
        nodes = [node for node in nodes if not isinstance(node, ast.Pass)]
        block = tuple(self._statement(node, depth + 1) for node in nodes)
        for before, node in zip(block, nodes[1:], strict=False):
            if before.kind == "stop":
                raise self._line_at(node.lineno).refusal("nothing after stop() is done; put stop() last.")
        return block

    def _statement(self, node: ast.stmt, depth: int) -> Statement:
        line = self._line_at(node.lineno)
        match node:
            case ast.Assign(targets=[ast.Name(name)], value=value):
                return self._assignment(name, self._expression(value, depth), line)
            case ast.AugAssign(target=ast.Name(name), op=op, value=value) if type(op) in _OPERATORS:
                parts = self._name(name, line), self._expression(value, depth)
                return self._assignment(name, Expression(_OPERATORS[type(op)], line, parts=parts), line)
            case ast.If(test, body, orelse):
                return self._branches(self._expression(test, depth), body, orelse, depth)
            case ast.Expr(ast.Call(ast.Name("pay"), [amount], [])):
                return Statement("pay", self._expression(amount, depth))
            case ast.Expr(ast.Call(ast.Name("stop"), [], [])):
                return Statement("stop")
            case ast.Expr(ast.Call(ast.Name("pay"))):
                raise line.refusal("pay takes one amount. For a later date, give the event paid_on or payment_lag.")
        raise line.refusal(f"the statement is not allowed. {_STATEMENTS}")

    def _assignment(self, name: str, value: Expression, line: Line) -> Statement:
        if name in self._terms:
            raise line.refusal(f"{name} is one of the terms, which never change; move it to state.")
        if name in RESERVED:
            raise line.refusal(f"{name} cannot be set; choose another name.")
        self._set.add(name)
        return Statement("assign", value, name)

    def _branches(self, test: Expression, body: list[ast.stmt], orelse: list[ast.stmt], depth: int) -> Statement:
        """Afterwards a variable surely has a value if every branch that goes on has given it one."""
        before, blocks, going_on = self._set, [], []
        for nodes in (body, orelse):
            self._set = set(before)
            blocks.append(self._block(nodes, depth))
            if not any(each.kind == "stop" for each in blocks[-1]):
                going_on.append(self._set)
        self._set = set.intersection(*going_on) if going_on else before
        return Statement("if", test, body=blocks[0], otherwise=blocks[1])

    # Expressions

    def _expression(self, node: ast.expr, depth: int) -> Expression:
        line = self._line_at(node.lineno)
        if depth > limits.EVENT_DEPTH:
            raise self._too_deep(line)

        def of(kind: str, *nodes: ast.expr) -> Expression:
            return Expression(kind, line, parts=tuple(self._expression(each, depth + 1) for each in nodes))

        match node:
            case ast.Constant(int() | float() as number):
                if not abs(number) <= 1e30:
                    raise line.refusal("a number is beyond 1e30; use a smaller one.")
                return Expression("number", line, float(number))
            case ast.Name(name):
                return self._name(name, line)
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return of(_OPERATORS[type(op)], left, right)
            case ast.UnaryOp(ast.USub(), operand):
                return of("negative", operand)
            case ast.UnaryOp(ast.UAdd(), operand):
                return self._expression(operand, depth + 1)
            case ast.UnaryOp(ast.Not(), operand):
                return of("not", operand)
            case ast.BoolOp(op, operands):
                return of("and" if isinstance(op, ast.And) else "or", *operands)
            case ast.IfExp(test, body, orelse):
                return of("if", test, body, orelse)
            case ast.Compare(left, ops, others) if all(type(op) in _COMPARISONS for op in ops):
                sides = itertools.pairwise(of("", left, *others).parts)
                tests = [
                    Expression(_COMPARISONS[type(op)], line, parts=pair) for op, pair in zip(ops, sides, strict=True)
                ]
                if len(tests) > 1 and any(_has_a_chain(each) for test in tests for each in test.parts):
                    raise line.refusal("one chain of comparisons stands inside another; give the inner one a name.")
                return Expression("and", line, "chain", tuple(tests)) if tests[1:] else tests[0]
            case ast.Call(ast.Name(name), arguments, []):
                return self._call(name, arguments, line, depth)
        raise line.refusal(f"the expression is not allowed. {_remedy(line.text, _EXPRESSIONS)}")

    def _name(self, name: str, line: Line) -> Expression:
        if name == "time":
            return Expression("time", line)
        if name in self._terms:
            return Expression("term", line, name)
        if name in self._set:
            return Expression("variable", line, name)
        if name in self._assigned:
            raise line.refusal(f"{name} may be read before it is set. Set it first, or give it a first value in state.")
        if name in ARGUMENTS:
            raise line.refusal(f"{name} is a function; write {ARGUMENTS[name][2]}.")
        choices = suggestion(name, [*self._terms, *sorted(self._set), "time"])
        raise line.refusal(f"{name} is unknown; {choices} A variable lasts beyond its event only if it is in state.")

    def _call(self, name: str, nodes: list[ast.expr], line: Line, depth: int) -> Expression:
        if name in ("pay", "stop"):
            raise line.refusal(f"{name} has no value; give it a line of its own, under do.")
        if name not in ARGUMENTS:
            raise line.refusal(f"there is no function {name}; {suggestion(name, ARGUMENTS)}")
        least, most, usage = ARGUMENTS[name]
        if not least <= len(nodes) <= most:
            raise line.refusal(f"{name} has {len(nodes)} argument(s); write {usage}.")
        parts = []
        for place, node in enumerate(nodes):
            is_text = isinstance(node, ast.Constant) and isinstance(node.value, str)
            wants_text = name in ("spot", "fx", "rate", "accrual") or (name in ON_RATES and place == 1)
            if is_text != wants_text and (name, place) != ("discount", 0):
                raise line.refusal(f"{name} has the wrong kind of argument; write {usage}.")
            parts.append(
                Expression("text", line, getattr(node, "value", "")) if is_text else self._expression(node, depth + 1)
            )
        if name in ON_SPOTS[2:] and parts and parts[0].kind not in ("term", "number"):
            raise line.refusal(f"write {usage}. For any other values, use min, max or arithmetic.")
        if name in ON_RATES and any(part.is_random for part in parts):
            raise line.refusal(f"the argument of {name} must be the same on every path; use numbers and terms.")
        return Expression(name, line, parts=tuple(parts))


def _length(node: ast.expr) -> int:
    return (node.end_col_offset or 0) - node.col_offset


def _has_a_chain(expression: Expression) -> bool:
    """A chain works out its middle twice, so chains within chains would double the work at each level."""
    return any(each.kind == "and" and each.value for each in expression.walk())


def _remedy(line: str, usual: str = f"{_STATEMENTS} It is written as in Python.") -> str:
    """Return what to write in place of a line, if it has one of the habits of other languages."""
    if re.search(r"\d\s*(%|bp)", line):
        return "Write a percentage as a number, such as 0.05, or put it under terms."
    if "^" in line:
        return "Write a power as **."
    if re.search(r"[&|]|!(?!=)", line):
        return "Write and, or and not as words."
    return usual
