"""The [[analysis]] tables. Each module in `FAMILIES` makes one family of methods reachable from a study file.

Such a module has `METHODS`, a list of `Method`, and may have `SECTIONS`, the sections of the study file that its
methods read from `problem.sections`. It must import quickly, as all are loaded for every study.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from surrel.base.errors import SurrelError, shorten, unknown
from surrel.base.spelling import intended
from surrel.study.analyses import (
    assess,
    engineering,
    epistemic,
    inference,
    lifetime,
    optimal_design,
    reliability,
    sensitivity,
)
from surrel.study.analyses.job import Job, Method, Results
from surrel.study.problem import Problem
from surrel.study.sections.limit_states import NamedLimitState

FAMILIES = (assess, engineering, epistemic, inference, lifetime, optimal_design, reliability, sensitivity)


def methods() -> dict[str, Method]:
    return {method.name: method for family in FAMILIES for method in family.METHODS}


def sections() -> dict[str, Any]:
    """Return the classes of the families' own sections, by name."""
    return {name: kind for family in FAMILIES for name, kind in getattr(family, "SECTIONS", {}).items()}


class Request:
    """One [[analysis]] table, with its keys checked."""

    def __init__(self, number: int, table: dict[str, Any]) -> None:
        if "method" not in table:
            for key in table:
                if intended(key, ["method"]):
                    raise unknown("key", key, ["method"], f"[[analysis]] {number}")
            raise SurrelError(f"[[analysis]] {number} needs the key 'method'.")
        wanted = str(table["method"]).casefold().replace("-", "_")
        if wanted not in methods():
            raise unknown("method", table["method"], methods(), f"[[analysis]] {number}")
        self.method = methods()[wanted]
        self.where = f"[[analysis]] {number} ({wanted})"
        self.name = table.get("name", wanted)
        if not isinstance(self.name, str):
            raise SurrelError(f"The name of {self.where} must be text, not {shorten(self.name)}.")
        known = ["method", "name", *self.method.keys, *self.method.options]
        for key in table:
            if key not in known:
                raise unknown("key", key, known, self.where)
        for key, parameter in self.method.options.items():
            if parameter.default is parameter.empty and key not in table:
                raise SurrelError(f"{self.where} needs the key {key!r}.")
        if "g" in table and "limit_state" in table:
            raise SurrelError(f"{self.where} has both g and limit_state. Keep one.")
        self.table = table

    def jobs(self, problem: Problem, earlier: Mapping[str, Results]) -> list[Job]:
        """Return the analysis ready to run, with the study's seed unless it has its own.

        There is a job for each named limit state that it answers, or one for all that share their runs and loads.
        """
        table = {"seed": problem.seed} | self.table
        options = {key: table[key] for key in self.method.options if key in table}
        keys = {key: table[key] for key in self.method.keys if key in table}
        chosen = self._limit_states(problem)
        expand = problem.limit_states.expand
        job = Job(problem, self.method.function, options, keys, earlier, tuple(chosen))
        if chosen and not self.method.shares_runs:
            return [replace(job, keys=keys | {"g": expand(one.g)}, limit_states=(one,)) for one in chosen]
        if "g" in keys:
            job = replace(job, keys=keys | {"g": expand(keys["g"])})
        if len(chosen) < 2 or not any(problem.stated_inputs[name].period for name in problem.stated_inputs):
            return [job]
        periods = dict.fromkeys(job.years(one.name) for one in chosen)
        groups = [tuple(one for one in chosen if job.years(one.name) == years) for years in periods]
        return [replace(job, limit_states=group) for group in groups]

    def _limit_states(self, problem: Problem) -> list[NamedLimitState]:
        if "limit_state" in self.table:
            return problem.limit_states.chosen(self.table["limit_state"])
        if "g" in self.table:  # one that only names a limit state must not lose its target
            g = str(self.table["g"]).strip().strip("`")
            return [limit_state for limit_state in problem.limit_states if limit_state.name == g]
        return list(problem.limit_states) if self.method.takes_limit_state(problem) else []
