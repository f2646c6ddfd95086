"""Arithmetic expressions over named arrays. They are parsed to a stack program here, and never run as code.

NaN, a failed run, passes through every operation, comparisons too, so that it can never read as safe.

The first release's run stores know an `Expression` by its attributes, by the layout of its program, and by the names of
the functions in that. Renaming any of them orphans the runs of a model that holds one.
"""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from surrel.base.checks import Array
from surrel.base.errors import SurrelError, shorten, unknown

MOST_CHARACTERS = 200_000
MOST_NESTING = 100
# A sum of k weighted comparisons has 2**k values. Past this many they are not followed, so that parsing stays quick.
_MOST_LEVELS = 256

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>[^\W\d]\w*)|`(?P<quoted>[^`]+)`"
    r"|(?P<symbol>\*\*|[<>=!]=|[-+*/^<>(),])|(?P<other>\S)"
)
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*"})


def _unless_failed(operation: Callable[..., Any], a: Any, b: Any) -> Array:
    return np.where(np.isnan(a) | np.isnan(b), np.nan, operation(a, b))


def _where(condition: Any, then: Any, otherwise: Any) -> Array:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, then, otherwise))


def _fold(operation: Callable[..., Any], *values: Any) -> Array:
    return reduce(operation, values)


def _power(base: Any, exponent: Any) -> Array:
    if np.ndim(exponent) == 0 and exponent != 0 and not np.isnan(exponent):
        return base**exponent
    return _unless_failed(np.power, base, exponent)  # IEEE has NaN**0 = 1**NaN = 1


def _round(value: Any) -> Array:
    """Round halves away from zero, as a spreadsheet does."""
    whole = np.trunc(value)
    return whole + np.sign(value) * (np.abs(value - whole) >= 0.5)


class Curve(NamedTuple):
    """The values of a curve. Its points run along the first axis, so that they broadcast with single values."""

    values: Array


def _along_curve(reduction: Callable[..., Any], curve: Curve) -> Array:
    return reduction(curve.values, axis=0)


def columns_named(name: str, outputs: Collection[str]) -> list[str]:
    """Return the outputs that a name stands for: itself, or the points name_1 to name_k of a curve, or none."""
    if name in outputs:
        return [name]
    known = set(outputs)
    prefix = "y" if name == "y" and "y1" in known else f"{name}_"  # outputs without names are y1, y2 and so on
    columns: list[str] = []
    while f"{prefix}{len(columns) + 1}" in known:
        columns.append(f"{prefix}{len(columns) + 1}")
    return columns


_COMPARISONS = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
_SUMS = {"+": np.add, "-": np.subtract}
_PRODUCTS = {"*": np.multiply, "/": np.divide}
# Name: the function, and how many arguments it takes (None: two or more).
_FUNCTIONS: dict[str, tuple[Callable[..., Any], int | None]] = {
    **{name: (getattr(np, name), 1) for name in ("sqrt", "exp", "log", "sin", "cos", "tan", "abs")},
    **{name: (getattr(np, name), 1) for name in ("log10", "floor", "ceil", "tanh", "arcsin", "arccos", "arctan")},
    "asin": (np.arcsin, 1),
    "acos": (np.arccos, 1),
    "atan": (np.arctan, 1),
    "atan2": (np.arctan2, 2),
    "round": (_round, 1),
    "min": (partial(_fold, np.minimum), None),
    "max": (partial(_fold, np.maximum), None),
    "where": (_where, 3),
}
# With one argument, these turn a curve into a number.
_REDUCTIONS = {name: partial(_along_curve, getattr(np, name)) for name in ("max", "min", "sum", "mean")}


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


#: A number or a name to push, or a function with the number of values that it pops.
_Step = float | str | tuple[Callable[..., Any], int]


class _Parser:
    """Recursive descent, with loops for chains so that a sum of thousands of terms is not nesting."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = [
            _Token(str(found.lastgroup), found[str(found.lastgroup)], found.start())
            for found in _TOKEN.finditer(text.translate(_TYPOGRAPHY))
        ]
        self.tokens.append(_Token("end", "", len(text)))
        self.tokens.reverse()
        self.program: list[_Step] = []
        self.reductions: list[slice] = []  # where the outermost ones stand in the text
        self.depth = 0
        self.comparison()
        if self.tokens[-1].kind != "end":
            raise self.error("an operator")

    def error(self, wanted: str) -> SurrelError:
        token = self.tokens[-1]
        found = "it ends" if token.kind == "end" else f"it has {shorten(token.text)}"
        near = self.text[max(0, token.position - 30) : token.position + 30]
        return SurrelError(
            f"Cannot read the expression {near!r}: at character {token.position + 1} {found} where {wanted} should be."
        )

    def take(self, *symbols: str) -> str | None:
        """Return the next token and move past it, if it is one of these symbols."""
        token = self.tokens[-1]
        return self.tokens.pop().text if token.kind == "symbol" and token.text in symbols else None

    def comparison(self) -> None:
        self.sum()
        links = 0
        shared: list[_Step] = []  # a < b < c means (a < b) * (b < c)
        while symbol := self.take(*_COMPARISONS):
            self.program += shared
            start = len(self.program)
            self.sum()
            shared = self.program[start:]
            self.program.append((partial(_unless_failed, _COMPARISONS[symbol]), 2))
            if links:
                self.program.append((np.multiply, 2))
            links += 1
            if len(self.program) > 2 * MOST_CHARACTERS:
                raise SurrelError("The expression nests too many chained comparisons.")

    def sum(self) -> None:
        self.product()
        while symbol := self.take(*_SUMS):
            self.product()
            self.program.append((_SUMS[symbol], 2))

    def product(self) -> None:
        self.factor()
        while symbol := self.take(*_PRODUCTS):
            self.factor()
            self.program.append((_PRODUCTS[symbol], 2))

    def factor(self) -> None:
        self.depth += 1
        if self.depth > MOST_NESTING:
            raise SurrelError(f"The expression is nested more than {MOST_NESTING} deep.")
        if sign := self.take(*_SUMS):
            self.factor()
            if sign == "-":
                self.program.append((np.negative, 1))
        else:
            self.atom()
            if self.take("**", "^"):
                self.factor()
                self.program.append((_power, 2))
        self.depth -= 1

    def atom(self) -> None:
        if self.take("("):
            self.comparison()
            self.close()
            return
        if self.tokens[-1].kind not in ("number", "name", "quoted"):
            raise self.error("a number or a name")
        token = self.tokens.pop()
        if token.kind == "number":
            self.program.append(np.float64(token.text))
        elif token.kind == "name" and self.take("("):
            self.call(token.text, token.position)
        else:
            self.program.append(token.text)

    def call(self, name: str, position: int) -> None:
        if name == "ln":
            raise SurrelError("Unknown function 'ln' in the expression. The natural logarithm is 'log'.")
        if name not in _FUNCTIONS and name not in _REDUCTIONS:
            raise unknown("function", name, {*_FUNCTIONS, *_REDUCTIONS}, "the expression")
        given = 1
        n_before = len(self.reductions)
        self.comparison()
        while self.take(","):
            self.comparison()
            given += 1
        end = self.tokens[-1].position + 1
        self.close()
        if name in _REDUCTIONS and given == 1:
            self.reductions[n_before:] = [slice(position, end)]
            self.program.append((_REDUCTIONS[name], 1))
            return
        if name not in _FUNCTIONS:
            raise SurrelError(f"{name}() takes one curve, but was given {given} arguments.")
        function, wanted = _FUNCTIONS[name]
        if not (given == wanted if wanted else given >= 2):
            raise SurrelError(f"{name}() takes {wanted or '2 or more'} argument(s), but was given {given}.")
        self.program.append((function, given))

    def close(self) -> None:
        if not self.take(")"):
            raise self.error("')'")


def _is_comparison(function: Callable[..., Any]) -> bool:
    return getattr(function, "func", None) is _unless_failed


def _is_extremum(function: Callable[..., Any]) -> bool:
    return getattr(function, "func", None) is _fold


def _is_reduction(function: Callable[..., Any]) -> bool:
    return getattr(function, "func", None) is _along_curve


def _reduction_name(function: Any) -> str:
    return str(function.args[0].__name__)


def _applied(function: Callable[..., Any], arguments: Sequence[Any]) -> Any:
    """Apply an operation. On a curve it acts point by point, unless it is a reduction."""
    has_curve = any(isinstance(argument, Curve) for argument in arguments)
    if _is_reduction(function):
        if not has_curve:
            name = _reduction_name(function)
            others = ", or 2 or more values" if name in _FUNCTIONS else ""
            raise SurrelError(f"{name}() takes a curve{others}, but was given a single value.")
        return function(*arguments)
    if not has_curve:
        return function(*arguments)
    lengths = {len(argument.values) for argument in arguments if isinstance(argument, Curve)}
    if len(lengths) > 1:
        raise SurrelError(f"The expression combines curves of {min(lengths)} and {max(lengths)} points.")
    return Curve(function(*(argument.values if isinstance(argument, Curve) else argument for argument in arguments)))


def _switches(function: Callable[..., Any], arguments: Sequence[Any]) -> Iterator[Array]:
    """Yield the quantities whose signs choose the branch of one operation."""
    if _is_comparison(function):
        yield arguments[0] - arguments[1]
    elif _is_extremum(function):
        extreme = arguments[0]
        for argument in arguments[1:]:
            yield extreme - argument
            extreme = function(extreme, argument)
    elif function in (_where, np.abs):
        yield arguments[0]


def _levels(function: Callable[..., Any], arguments: Sequence[Array | None]) -> Array | None:
    """Return the few values that an operation can give, from those of its arguments. None stands for any value."""
    if _is_comparison(function):
        return np.array([0.0, 1.0])
    if _is_reduction(function):
        return arguments[0] if _reduction_name(function) in ("max", "min") else None
    operands = arguments[1:] if function is _where else arguments
    known = [levels for levels in operands if levels is not None]
    if len(known) < len(operands):
        return None
    if len(known) == 1:
        return np.unique(function(known[0]))
    result = known[0]
    for levels in known[1:]:
        result = np.union1d(result, levels) if function is _where else np.unique(function(result[:, None], levels))
        if len(result) > _MOST_LEVELS:
            return None
    return result


def _level_while_false(function: Callable[..., Any], arguments: Sequence[Array | None]) -> Array | None:
    """Return the value of an operation if every condition is false."""
    if _is_comparison(function):
        return np.zeros(1)
    return arguments[2] if function is _where else _levels(function, arguments)


class Expression:
    """A parsed expression. `names` are its variables; `pi` is one only if the values define it.

    A name stands for a curve if the values have name_1 to name_k, or a `Curve`. max, min, sum or mean must reduce it.

    `is_condition` says that it cannot be a margin, because it is made of truth values of which false would mean
    failure, as in ``0 < a < 1`` and ``where(R < S, 1, 0)``.
    """

    def __init__(self, text: str) -> None:
        if not isinstance(text, str):
            raise SurrelError(f'An expression must be text, such as "R - S", not {shorten(text)}.')
        if len(text) > MOST_CHARACTERS:
            raise SurrelError(f"The expression is longer than {MOST_CHARACTERS:,} characters.")
        self.text = text
        self._program = _Parser(text).program
        self.names = tuple(dict.fromkeys(s for s in self._program if isinstance(s, str) and s != "pi"))
        self.is_condition = self._is_condition()

    def _functions(self) -> Iterator[Callable[..., Any]]:
        return (step[0] for step in self._program if isinstance(step, tuple))

    def _is_condition(self) -> bool:
        """Return whether the value hangs on truth values alone, and they cannot take it from safe to failure.

        One that is positive while all are false, and falls to zero, as ``where(R < S, 0, 1)`` does, is a margin.
        """
        if not any(_is_comparison(function) or function is _where for function in self._functions()):
            return False

        def known_levels(operand: float | str) -> Array | None:
            return None if isinstance(operand, str) else np.array([operand])

        levels = self._run(known_levels, _levels)
        while_false = self._run(known_levels, _level_while_false)
        if levels is None or while_false is None:
            return False
        changes_sign = (levels < 0).any() and (levels > 0).any()
        falls_to_zero = (levels == 0).any() and (while_false > 0).all()
        return not (changes_sign or falls_to_zero)

    @property
    def is_choice(self) -> bool:
        """Whether the whole expression is a `where`, which spells out its values."""
        last = self._program[-1]
        return isinstance(last, tuple) and last[0] is _where

    @property
    def has_branches(self) -> bool:
        """Whether it has a comparison, where, min, max or abs, and so may have a step or a kink."""
        return any(_is_comparison(f) or _is_extremum(f) or f in (_where, np.abs) for f in self._functions())

    def unreduced(self, values: Mapping[str, Any]) -> Any:
        """Evaluate an expression that may give a `Curve`."""
        return self._run(partial(self._look_up, values), _applied)

    def __call__(self, values: Mapping[str, Any]) -> Array:
        """Evaluate on arrays or numbers, by name."""
        result = self.unreduced(values)
        if isinstance(result, Curve):
            curve = next(name for name in self.names if isinstance(self._look_up(values, name), Curve))
            raise SurrelError(
                f"{curve!r} is a curve, and {shorten(self.text)} must give one value. Reduce it with max, min, sum or "
                f"mean, or name one of its points, {curve}_1 to {curve}_{len(result.values)}."
            )
        return np.asarray(result, dtype=float)

    def without_reductions(self, only: Collection[str] | None = None) -> tuple["Expression", dict[str, "Expression"]]:
        """Return the expression with a name in place of each outermost reduction, and those reductions by name.

        With `only`, the reductions of other names stay.
        """
        if not any(map(_is_reduction, self._functions())):
            return self, {}
        text, reductions = self.text, {}
        for place in reversed(_Parser(text).reductions):
            name = text[place].replace("`", "'")
            if only is None or name in only:
                reductions[name] = Expression(text[place])
                text = f"{text[: place.start]}`{name}`{text[place.stop :]}"
        return Expression(text), reductions

    def switches(self, values: Mapping[str, Any]) -> list[Array]:
        """Return an array for each step or kink, whose sign tells on which side of it each point lies.

        It is left minus right for a comparison, the condition of where (1 or 0, if that is a comparison), the argument
        of abs, and for min and max the extreme so far minus each further argument. All have the shape of the value.
        Those along a curve are left out.
        """
        found: list[Array] = []

        def apply(function: Callable[..., Any], arguments: Sequence[Any]) -> Array:
            if not any(isinstance(argument, Curve) for argument in arguments):
                found.extend(_switches(function, arguments))
            return _applied(function, arguments)

        shape = np.shape(self._run(partial(self._look_up, values), apply))
        return [np.broadcast_to(switch, shape) for switch in found]

    def _look_up(self, values: Mapping[str, Any], operand: float | str) -> Any:
        if not isinstance(operand, str):
            return operand
        if operand in values:
            value = values[operand]
            return value if isinstance(value, Curve) else np.asarray(value, dtype=float)
        if operand == "pi":
            return np.float64(np.pi)
        if columns := columns_named(operand, values):
            return Curve(np.array([values[column] for column in columns], dtype=float))
        raise unknown("name", operand, values, f"the expression {shorten(self.text)}")

    def _run(self, value_of: Callable[[float | str], Any], apply: Callable[..., Any]) -> Any:
        """Run the program, with a meaning for its numbers and names and one for its functions."""
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for step in self._program:
                if isinstance(step, tuple):
                    function, arity = step
                    stack[-arity:] = [apply(function, stack[-arity:])]
                else:
                    stack.append(value_of(step))
        return stack[0]
