"""Every released name, argument and flag is still there, in its place and with its default."""

import dataclasses
import inspect
import json
from functools import reduce
from pathlib import Path

import pytest

import pmc_cvx as pmc
from pmc_cvx.cli.parser import build_parser

RELEASED = json.loads((Path(__file__).parent / "fixtures" / "released_interface.json").read_text())


def parameters(function):
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def flags(command):
    parser = build_parser()._subparsers._group_actions[0].choices[command]
    return [name for action in parser._actions for name in action.option_strings or [action.dest]]


@pytest.mark.parametrize("name", RELEASED["functions"])
def test_a_function_takes_what_it_took(name):
    now, then = parameters(reduce(getattr, name.split("."), pmc)), RELEASED["functions"][name]
    positional = [each for each in then if each[1] == "POSITIONAL_OR_KEYWORD"]
    assert now[: len(positional)] == positional
    assert [each for each in then if each not in now] == []
    assert [each for each in now if each not in then and each[2] is None] == []


@pytest.mark.parametrize("name", RELEASED["members"])
def test_a_class_has_what_it_had(name):
    kind = getattr(pmc, name)
    members = {*dir(kind), *(field.name for field in dataclasses.fields(kind))}
    assert set(RELEASED["members"][name]) <= members


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_a_command_has_its_flags(command):
    assert set(RELEASED["flags"][command]) <= set(flags(command))
