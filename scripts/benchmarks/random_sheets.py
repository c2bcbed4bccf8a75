"""Random term sheets on two assets, which use every kind of statement and expression."""

from __future__ import annotations

import random
from typing import Any

TERMS = {"level": 1.02, "size": 3.0, "initial": [1.1, 0.9]}
STATE = {"total": 0.0, "flag": 0.0, "last": 1.0}
TIMES = [k / 8 for k in range(1, 9)]
PRICES = ['spot("A")', 'spot("B")', "worst()", "best(initial)", "mean(initial)", "worst(initial)"]


class Writer:
    """Writes sheets that are valid, and in which every operation gives a number."""

    def __init__(self, seed: int) -> None:
        self.rng = random.Random(seed)

    def number(self, names: list[str], depth: int) -> str:
        if depth <= 0:
            return self.rng.choice([*PRICES, *names, "level", "size", "time", "0", "0.5", "2"])
        a, b = (self.number(names, depth - self.rng.randint(1, 2)) for _ in range(2))
        test = self.test(names, depth - 1)
        forms = [f"({a} + {b})", f"({a} - {b})", f"({a} * min({b}, 2))", f"({a} / (1 + abs({b})))", f"(-{a})"]
        forms += [f"max({a}, {b}, 0.25)", f"min({a}, {b})", f"exp(-abs({a}))", f"log(1 + abs({a}))", f"sqrt(abs({a}))"]
        forms += [f"(min(abs({a}), 3) ** 2)", f"({a} if {test} else {b})", f"({test})", f"(({test}) and {a} or {b})"]
        forms += [f"(1 / flag if flag else {a})"]
        return self.rng.choice(forms)

    def test(self, names: list[str], depth: int) -> str:
        price, level = self.rng.choice(PRICES), round(self.rng.uniform(0.8, 1.2), 3)
        forms = [f"{price} {self.rng.choice(['<', '<=', '>', '>='])} {level}", f"0.9 <= {price} < {level + 0.1}"]
        forms += ["flag", "flag == 1", "flag != 0", "time > 0.4", f"{level} > {price}", f"{price} > last + 0.001"]
        if depth > 0:
            a, b = (self.test(names, depth - 1) for _ in range(2))
            forms += [f"({a} and {b})", f"({a} or {b})", f"(not {a})", f"{self.number(names, depth)} > 0.777"]
        return self.rng.choice(forms)

    def block(self, names: list[str], depth: int, may_pay: bool) -> list[str]:
        lines, names = list[str](), list(names)
        for _ in range(self.rng.randint(1, 3)):
            kind = self.rng.choice(["set", "add", "flag", "own", *["if"] * 2 * bool(depth), *["pay"] * 2 * may_pay])
            value = self.number(names, 2)
            if kind == "if":
                for opening in (f"if {self.test(names, 1)}:", f"elif {self.test(names, 1)}:", "else:")[
                    : self.rng.randint(1, 3)
                ]:
                    lines += [opening, *(f"    {line}" for line in self.block(names, depth - 1, may_pay))]
                if may_pay and self.rng.random() < 0.2:
                    lines.append("    stop()")
            else:
                forms = {
                    "set": f"last = min(abs({value}), 5)",
                    "add": f"total += min(abs({value}), 5)",
                    "own": f"own = {value}",
                }
                lines.append((forms | {"flag": f"flag = {self.test(names, 1)}", "pay": f"pay({value})"})[kind])
                names += ["own"] if kind == "own" else []
        return lines

    def sheet(self) -> dict[str, Any]:
        def dates() -> list[float]:
            return sorted(self.rng.sample(TIMES, self.rng.randint(1, 6)))

        events: list[dict[str, Any]] = [
            {"dates": dates(), "do": "\n".join(self.block([*STATE], 2, may_pay=k > 0))} for k in range(3)
        ]
        for key in self.rng.choices(["holder_may", "issuer_may"], k=self.rng.randint(0, 3)):
            condition = {"if": self.test([*STATE], 1)} if self.rng.random() < 0.4 else {}
            events.append({"dates": dates(), key: self.number([*STATE], 2), **condition})
        self.rng.shuffle(events)
        return {"events": [*events, {"dates": [1.0], "do": "pay(total)"}], "terms": TERMS, "state": STATE}
