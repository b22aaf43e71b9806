"""Arithmetic on parameters, as a config writes it. It is parsed and interpreted, never executed."""

import ast
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from hpcsig.arrays import Array
from hpcsig.errors import InputError, at_key, suggest

_MOST_TERMS = 120  # this bounds the depth of every recursion over a formula
_CONSTANTS = {"pi": math.pi}
_FUNCTIONS: dict[str, np.ufunc] = {
    name: getattr(np, name)
    for name in (
        *("abs", "sqrt", "exp", "log", "log10", "sin", "cos", "tan", "tanh"),
        *("arcsin", "arccos", "arctan", "arctan2", "hypot"),
    )
} | {"min": np.minimum, "max": np.maximum}
_OPERATORS: dict[type, np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.Mod: np.mod,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_COMPARISONS: dict[type, np.ufunc] = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}


@dataclass(frozen=True)
class Term:
    """A `function` of other terms, of parameters (by name) and of numbers."""

    function: np.ufunc
    operands: tuple["Term | str | float", ...]

    def __call__(self, values: Mapping[str, Any]) -> Array:
        operands = [values[x] if isinstance(x, str) else x for x in self.operands]
        return self.function(*(x(values) if isinstance(x, Term) else x for x in operands))


def _parse(text: str, names: Iterable[str], is_condition: bool) -> Term:
    with at_key(f"'{text[:80]}'"):
        try:
            tree = ast.parse(" ".join(text.replace("^", "**").split()), mode="eval").body
            if sum(isinstance(node, ast.expr) for node in ast.walk(tree)) > _MOST_TERMS:
                raise InputError("this is too long. Split it into derived parameters.")
            if is_condition:
                return _condition(tree, list(names))
            return Term(np.positive, (_number(tree, list(names)),))
        except InputError:
            raise
        except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError):
            raise InputError(
                "this cannot be read as a formula. Check its brackets and operators, and put it "
                "in quotes if it has a comma."
            ) from None


def _condition(node: ast.expr, names: list[str]) -> Term:
    if isinstance(node, ast.BoolOp):
        join: np.ufunc = np.logical_and if isinstance(node.op, ast.And) else np.logical_or
        parts = [_condition(value, names) for value in node.values]
    elif isinstance(node, ast.Compare) and all(type(op) in _COMPARISONS for op in node.ops):
        join = np.logical_and
        sides = [_number(x, names) for x in (node.left, *node.comparators)]
        pairs = zip(node.ops, pairwise(sides), strict=True)
        parts = [Term(_COMPARISONS[type(op)], pair) for op, pair in pairs]
    else:
        raise InputError(
            "a constraint compares with <, <=, > or >=, as in `a + b < 1`. Rewrite it."
        )
    return reduce(lambda first, second: Term(join, (first, second)), parts)


def _number(node: ast.expr, names: list[str]) -> Term | str | float:
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            return float(value)
        case ast.Name(id=name):
            if name not in (*names, *_CONSTANTS):
                raise InputError(f"'{name}' is not a parameter. {suggest(name, names)}")
            return name if name in names else _CONSTANTS[name]
        case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _OPERATORS:
            return Term(_OPERATORS[type(sign)], (_number(operand, names),))
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return Term(_OPERATORS[type(op)], (_number(left, names), _number(right, names)))
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            if name not in _FUNCTIONS:
                raise InputError(f"'{name}' is not a known function. {suggest(name, _FUNCTIONS)}")
            if len(arguments) != (count := _FUNCTIONS[name].nin):
                raise InputError(
                    f"give {name} {'one argument' if count == 1 else 'two arguments'}."
                )
            return Term(_FUNCTIONS[name], tuple(_number(x, names) for x in arguments))
    raise InputError(
        f"`{ast.unparse(node)[:40]}` is not allowed. Use numbers, parameters, + - * / ** % and "
        f"the functions {', '.join(_FUNCTIONS)}."
    )


def within(
    parameters: Iterable[str], derived: Mapping[str, str], constraints: Sequence[str]
) -> tuple[dict[str, str], list[str]]:
    """Return those of `derived` and `constraints` that can be read from `parameters` alone."""
    names = list(parameters)
    kept = dict[str, str]()

    def reads(text: str, is_condition: bool) -> bool:
        try:
            _parse(text, [*names, *kept], is_condition)
        except InputError:
            return False
        return True

    for name, text in derived.items():
        if name not in names and reads(text, is_condition=False):
            kept[name] = text
    return kept, [text for text in constraints if reads(text, is_condition=True)]


@dataclass(frozen=True)
class Relations:
    """Quantities that follow from the parameters, in order, and conditions on them all."""

    definitions: tuple[tuple[str, Term], ...] = ()
    conditions: tuple[Term, ...] = ()
    texts: tuple[str, ...] = ()  # of the conditions

    @classmethod
    def parse(
        cls, parameters: Iterable[str], derived: Mapping[str, str], constraints: Sequence[str]
    ) -> "Relations":
        """Read formulae. Each may use the `parameters`, and what was derived before it."""
        names = list(parameters)
        definitions = []
        for name, text in derived.items():
            with at_key(f"derived parameter {name}"):
                if name in names:
                    raise InputError("a parameter has this name already. Choose another.")
                definitions.append((name, _parse(text, names, is_condition=False)))
            names.append(name)
        conditions = tuple(_parse(text, names, is_condition=True) for text in constraints)
        return cls(tuple(definitions), conditions, tuple(constraints))

    def after(self, conversions: Mapping[str, Term]) -> "Relations":
        """Return the same relations for parameters that must first be converted."""
        return replace(self, definitions=(*conversions.items(), *self.definitions))

    def values(self, parameters: Mapping[str, Any]) -> dict[str, Any]:
        """Return the `parameters`, and all that follows from them."""
        known = dict(parameters)
        with np.errstate(all="ignore"):
            for name, term in self.definitions:
                known[name] = term(known)
        return known

    def hold(self, parameters: Mapping[str, Any]) -> Array:
        """Tell where every condition holds. A comparison with NaN does not."""
        known = self.values(parameters)
        with np.errstate(all="ignore"):
            return reduce(np.logical_and, (term(known) for term in self.conditions))
