"""Lists what users' programs and study files can rely on.

At a release: python -m tests.release.record_interface VERSION
"""

import dataclasses
import inspect
import json
import re
import sys
import typing
from importlib import import_module
from pathlib import Path

import typer.main

from surrel.base.results import Record
from surrel.probability.marginals import FAMILIES
from surrel.study import analyses, cli, document, study
from surrel.study.analyses import engineering
from surrel.study.sections import models, random_arrays
from surrel.study.sections.limit_states import LimitStateSection, NamedLimitStateSection
from surrel.study.sections.surrogate import SurrogateSection
from surrel.surrogates.kinds import KINDS

FOLDER = Path(__file__).parent / "interface"
PACKAGES = ("", ".surrogates", ".reliability", ".sensitivity", ".inference", ".engineering", ".plots")
REQUIRED = "required"
#: The ways in which an argument can be given.
PASSED = {
    inspect.Parameter.POSITIONAL_ONLY: "position",
    inspect.Parameter.POSITIONAL_OR_KEYWORD: "position or name",
    inspect.Parameter.KEYWORD_ONLY: "name",
    inspect.Parameter.VAR_POSITIONAL: "*",
    inspect.Parameter.VAR_KEYWORD: "**",
}
SPECIAL_METHODS = ("__call__", "__contains__", "__getitem__", "__iter__", "__len__")


def argument(parameter):
    """Return [name, how it is passed, its default]."""
    default = REQUIRED if parameter.default is parameter.empty else repr(parameter.default)
    return [parameter.name, PASSED[parameter.kind], "()" if "*" in PASSED[parameter.kind] else default]


def function(item):
    parameters = inspect.signature(item).parameters.values()
    entry = {"arguments": [argument(parameter) for parameter in parameters if parameter.name != "self"]}
    returned = getattr(item, "__annotations__", {}).get("return")
    kinds = [kind for kind in typing.get_args(returned) or [returned] if isinstance(kind, type)]
    if results := [base.__name__ for kind in kinds for base in kind.__mro__[:-2] if issubclass(base, Record)]:
        entry["has"] = results
    return entry


def documented_attributes(kind):
    section = re.search(r"^Attributes\n-+\n(.*?)(?:\n\n|\Z)", inspect.cleandoc(kind.__doc__ or ""), re.M | re.S)
    lines = re.findall(r"^\w+(?:, \w+)*", section[1], re.M) if section else []
    return [name for line in lines for name in line.split(", ")]


def members(path, kind):
    """Return the entries of a class's attributes and methods."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("surrel")]
    names = {name for base in ours for name in (*vars(base), *documented_attributes(base))}
    names |= {field.name for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    names -= {"set_predict_request", "set_score_request"}  # scikit-learn adds these
    names = sorted(name for name in names if not name.startswith("_") or name in SPECIAL_METHODS)
    entries = {f"{path} attributes": {"has": names}}
    for name in names:
        if inspect.isroutine(member := getattr(kind, name, None)) and callable(member) and name[0] != "_":
            entries[f"{path}.{name}"] = function(member)
    return entries


def descendants(kind):
    return [found for child in kind.__subclasses__() for found in (child, *descendants(child))]


def python_names():
    entries = {}
    for package in (import_module(f"surrel{suffix}") for suffix in PACKAGES):
        for name in package.__all__:
            item, path = getattr(package, name), f"{package.__name__}.{name}"
            if isinstance(item, type) and issubclass(item, Exception):
                entries[path] = {"has": [base.__name__ for base in item.__mro__]}
            else:
                entries[path] = function(item)
                entries |= members(path, item) if isinstance(item, type) else {}
    returned = import_module("surrel.reliability").maxent.__annotations__["return"]
    for kind in [returned, *descendants(Record)]:
        if kind.__module__.startswith("surrel") and not kind.__name__.startswith("_"):
            entries |= members(f"result {kind.__name__}", kind)
    return entries


def keys(section):
    found = section.model_fields.items()
    return {"arguments": [[key, "name", REQUIRED if f.is_required() else repr(f.default)] for key, f in found]}


def study_keys():
    sections = {"top": document.StudyFile, "[surrogate]": SurrogateSection}
    sections |= {"[limit_state]": LimitStateSection, "[limit_state.NAME]": NamedLimitStateSection}
    sections |= {f"[model] with {key}": kind for key, kind in models.KINDS.items()}
    sections |= {f"[{name}]": kind for name, kind in study.further_sections().items()}
    sections |= {"[fields.NAME]": random_arrays.FieldTable, "[analysis.sources.NAME]": engineering.SourceTable}
    entries = {f"study {name}": keys(kind) for name, kind in sections.items()}
    entries |= {f"study dist {name}": function(kind) for name, kind in FAMILIES.items()}
    entries["study [surrogate] kind"] = {"has": list(KINDS)}
    for name, method in analyses.methods().items():
        entries[f"study method {name}"] = {"has": [*method.options, *method.keys]}
    return entries


def commands(command, path):
    arguments = []
    for parameter in command.params:
        default = REQUIRED if parameter.required else repr(parameter.default)
        if parameter.param_type_name == "argument":
            arguments.append([parameter.name, "position", default])
        else:
            arguments += [[flag, "name", default] for flag in (*parameter.opts, *parameter.secondary_opts)]
    entries = {path: {"arguments": arguments}}
    for name, subcommand in getattr(command, "commands", {}).items():
        entries |= commands(subcommand, f"{path} {name}")
    return entries


def interface():
    """Return each public thing with its `arguments`, and with the names that it `has`."""
    return python_names() | study_keys() | commands(typer.main.get_command(cli.app), "command surrel")


if __name__ == "__main__":
    lines = [f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in sorted(interface().items())]
    FOLDER.mkdir(exist_ok=True)
    (FOLDER / f"{sys.argv[1]}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
