"""[limit_state] and [target]: one expression, or several by name that each have a target."""

import re
from collections.abc import Iterator, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import Annotated, Any, NamedTuple, Self

from pydantic import BeforeValidator, model_validator

from surrel import engineering
from surrel.base.errors import SurrelError, listing, shorten, unknown
from surrel.base.expression import MOST_CHARACTERS, Expression
from surrel.models.limit_state import margin
from surrel.study.document import Section, checked, located

#: A name in an expression, with or without backticks. It is neither a function nor the exponent of a number.
_NAME = re.compile(r"(`[^`]+`|(?<![\w.])[^\W\d]\w*+(?!\s*\())")


class TargetSection(Section):
    """The arguments of `engineering.target`."""

    beta: float | None = None
    consequence_class: str | None = None
    years: float | None = None
    collapsed_area: float | None = None
    lethality: float | None = None
    individual_risk: float | None = None
    group_risk: float | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        self.build()
        return self

    def build(self) -> "engineering.Target":
        return engineering.target(**self.model_dump())


class LimitStateSection(Section):
    """Failure is g ≤ 0."""

    g: str


def _as_table(target: Any) -> Any:
    return target if isinstance(target, dict) else {"beta": target}


class NamedLimitStateSection(LimitStateSection):
    """A table such as [limit_state.uls]. Its target is a β, or has the keys of [target]."""

    target: Annotated[TargetSection | None, BeforeValidator(_as_table)] = None


class NamedLimitState(NamedTuple):
    """A limit state of a study. `g` is as it was written, and may name others."""

    name: str
    g: str
    target: "engineering.Target | None"


def has_names(table: Any) -> bool:
    """Return whether [limit_state] holds tables, and not one expression."""
    return isinstance(table, dict) and any(isinstance(value, dict) for value in table.values())


class NamedLimitStates:
    """The tables [limit_state.NAME], in the study's order. `target` is that of those which state none."""

    def __init__(self, tables: dict[str, Any], target: "engineering.Target | None") -> None:
        self._by_name = {name: _checked(name, table, target) for name, table in tables.items()}
        self._expanded: dict[str, str] = {}
        for name in self._parts_first():
            with located(f"[limit_state.{name}]"):
                self._expanded[name] = self.expand(self[name].g)
                margin(self._expanded[name])

    def __getitem__(self, name: str) -> NamedLimitState:
        return self._by_name[name]

    def __iter__(self) -> Iterator[NamedLimitState]:
        return iter(self._by_name.values())

    def __len__(self) -> int:
        return len(self._by_name)

    def _parts_first(self) -> list[str]:
        """Return the names, each after those that its expression names."""
        parts = {}
        for name, g, _ in self:
            with located(f"[limit_state.{name}]"):
                parts[name] = [part for part in Expression(g).names if part in self._by_name]
            if name in parts[name]:
                raise SurrelError(
                    f"[limit_state.{name}] names itself. If {name!r} is an input or an output, rename the limit state."
                )
        try:
            return list(TopologicalSorter(parts).static_order())
        except CycleError as error:
            raise SurrelError(
                f"These limit states name each other in a circle: {listing(error.args[1][1:])}."
            ) from None

    def expand(self, g: Any) -> Any:
        """Return an expression over inputs and outputs alone: each limit state that it names is written out."""
        if not self or not isinstance(g, str):
            return g
        pieces = _NAME.split(g)
        length = len(g)
        for i in range(1, len(pieces), 2):
            if part := self._expanded.get(pieces[i].strip("`")):
                pieces[i] = f"({part})"
                length += len(part)
            if length > MOST_CHARACTERS:
                raise SurrelError(f"With the limit states that it names, g has over {MOST_CHARACTERS:,} characters.")
        return "".join(pieces)

    def chosen(self, names: Any) -> list[NamedLimitState]:
        """Return those that an analysis's key `limit_state` names."""
        names = [names] if isinstance(names, str) else names
        if not isinstance(names, list) or not names or not all(isinstance(name, str) for name in names):
            raise SurrelError(f'limit_state is a name or a list of names, such as "uls", not {shorten(names)}.')
        if not self:
            raise SurrelError(f"limit_state chooses among tables such as [limit_state.{names[0]}], but there are none.")
        for name in names:
            if name not in self._by_name:
                raise unknown("limit state", name, self._by_name, "limit_state")
        return [self[name] for name in dict.fromkeys(names)]

    def refuse_clash(self, names: Sequence[str], what: str) -> None:
        """Refuse a limit state that has the name of an input, an output or a curve. `what` says which these are."""
        for name in self._by_name:
            if name in names or f"{name}_1" in names:
                raise SurrelError(f"{name!r} is both a limit state and {what}. Rename [limit_state.{name}].")


def _checked(name: str, table: Any, default: "engineering.Target | None") -> NamedLimitState:
    if not isinstance(table, dict):
        raise SurrelError(
            f"[limit_state] has named limit states, so its key {name!r} belongs in one of them. "
            "Give each g a table of its own, such as [limit_state.system]."
        )
    if name == "pi" or not name.strip():
        raise SurrelError(f"A limit state cannot be called {name!r}. Rename it.")
    section = checked(NamedLimitStateSection, table, f"[limit_state.{name}]")
    return NamedLimitState(name, section.g, section.target.build() if section.target else default)
