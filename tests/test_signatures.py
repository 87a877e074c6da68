"""Every released name, argument and flag is still there, in its place and with its default."""

import inspect
import json
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name

import pytest

from pmc_cvx.cli.parser import build_parser

RELEASED = json.loads((Path(__file__).parent / "fixtures" / "released_interface.json").read_text())


def parameters(function):
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def flags(command):
    parser = build_parser()._subparsers._group_actions[0].choices[command]
    return {name: x for x in parser._actions for name in x.option_strings or [x.dest]}


@pytest.mark.parametrize("module", RELEASED["names"])
def test_a_module_has_its_names(module):
    found = import_module(module if module == "pmc_cvx" else f"pmc_cvx.{module}")
    assert [name for name in RELEASED["names"][module] if not hasattr(found, name)] == []


@pytest.mark.parametrize("name", RELEASED["functions"])
def test_a_function_takes_what_it_took(name):
    now, then = parameters(resolve_name(f"pmc_cvx.{name}")), RELEASED["functions"][name]
    positional = [each for each in then if each[1] == "POSITIONAL_OR_KEYWORD"]
    assert now[: len(positional)] == positional
    assert [each for each in then if each not in now] == []
    assert [each for each in now if each not in then and each[2] is None] == []


@pytest.mark.parametrize("name", RELEASED["members"])
def test_a_class_has_what_it_had(name):
    kind = resolve_name(f"pmc_cvx.{name}")
    members = {*dir(kind), *getattr(kind, "__dataclass_fields__", ())}
    assert set(RELEASED["members"][name]) <= members


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_a_command_has_its_flags(command):
    assert set(RELEASED["flags"][command]) <= set(flags(command))
    for name, choices in RELEASED["choices"].get(command, {}).items():
        assert set(choices) <= set(flags(command)[name].choices)
