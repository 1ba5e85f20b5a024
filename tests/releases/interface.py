"""The public interface as plain data, and the ways in which a later one can break it."""

import argparse
import dataclasses
import enum
import importlib
import inspect
import pkgutil
import re
from itertools import combinations
from pathlib import Path
from unittest import mock

import psc_fast
from psc_fast import _cli, capi

POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")
PROTOCOLS = ("__call__", "__getitem__", "__hash__", "__iter__", "__len__")


def describe():
    return {
        "python": {module.__name__: describe_module(module) for module in public_modules()},
        "command": describe_parser(command_parser()),
        "cython": describe_pxd(Path(psc_fast.__file__).with_name("capi.pxd")),
        # A compiled module refuses to load unless each signature is spelt as it expects.
        "capsules": {name: repr(c).split('"')[1] for name, c in capi.__pyx_capi__.items()},
    }


def public_modules(package=psc_fast):
    yield package
    for module in pkgutil.iter_modules(getattr(package, "__path__", [])):
        if not module.name.startswith("_"):
            yield from public_modules(importlib.import_module(f"{package.__name__}.{module.name}"))


def describe_module(module):
    return {name: describe_object(getattr(module, name)) for name in getattr(module, "__all__", [])}


def describe_object(value):
    if inspect.isclass(value):
        return describe_class(value)
    return {"()": parameters(value)} if inspect.isroutine(value) else {}


def describe_class(cls):
    if issubclass(cls, enum.Enum):
        members = {name: member.value for name, member in cls.__members__.items()}
        return {"members": members, "is a string": issubclass(cls, str)}
    fields = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else []
    attributes = {field.name: {} for field in fields}
    for name, value in inspect.getmembers(cls):
        if name in PROTOCOLS and value is not None:
            attributes[name] = {}
        elif not name.startswith("_"):
            attributes[name] = describe_object(value)
    return {"()": parameters(cls), "attributes": attributes}


def parameters(function):
    """A default is kept as its repr. Annotations are left out, since they bind no caller."""
    return [
        {"name": p.name, "kind": p.kind.name}
        | ({} if p.default is p.empty else {"default": repr(p.default)})
        for p in inspect.signature(function).parameters.values()
    ]


def command_parser():
    """The parser that the command builds, caught as it starts to parse."""
    with mock.patch.object(
        argparse.ArgumentParser, "parse_known_args", autospec=True, side_effect=SystemExit
    ) as parse:
        _cli.main(["config"])
    return parse.call_args.args[0]


def describe_parser(parser):
    flags, commands = {}, {}
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            commands = {name: describe_parser(child) for name, child in action.choices.items()}
            continue
        for flag in action.option_strings:
            flags[flag] = {"values": 1 if action.nargs is None else action.nargs}
            flags[flag]["choices"] = action.choices and sorted(action.choices)
    required = [a.option_strings[-1] for a in parser._actions if a.required and a.option_strings]
    exclusive = [
        sorted(action.option_strings[-1] for action in pair)
        for group in parser._mutually_exclusive_groups
        for pair in combinations(group._group_actions, 2)
    ]
    return {"flags": flags, "required": required, "exclusive": exclusive, "commands": commands}


def describe_pxd(path):
    """The declarations, one name each, under the line that opens their struct or enum."""
    text = re.sub(r"#.*", "", path.read_text())
    text = re.sub(r"\([^()]*\)", lambda match: f"({' '.join(match[0][1:-1].split())})", text)
    found, blocks = {}, {}
    for line in filter(str.strip, text.splitlines()):
        depth, line = len(line) - len(line.lstrip()), " ".join(line.split())
        blocks = {at: block for at, block in blocks.items() if at < depth}
        inside = blocks[max(blocks)] if blocks else found
        if included := re.fullmatch(r'include "(.*)"', line):
            found |= describe_pxd(path.with_name(included[1]))
        elif line.endswith(":"):
            blocks[depth] = (
                inside if line.startswith("cdef extern") else inside.setdefault(line, {})
            )
        elif "cimport" not in line and line != "pass":
            inside.update({declaration: {} for declaration in declarations(line)})
    return found


def declarations(line):
    """`double a, *b` declares `double a` and `double *b`."""
    if "(" in line:
        return [line]
    first, *others = line.split(", ")
    kind = first.rpartition(" ")[0]
    return [first, *(f"{kind} {other}".strip() for other in others)]


def breaks(old, new, place=""):
    """Yield each way in which `new` fails a program written for `old`. Growth is none."""
    for key, was in old.items():
        here = f"{place} {key}".strip()
        if key not in new:
            yield f"{here} is gone"
        elif key == "()":
            yield from (f"{place}: {fault}" for fault in call_breaks(was, new[key]))
        elif key in ("required", "exclusive", "choices") and place.startswith("command"):
            yield from (f"{here}: {fault}" for fault in rule_breaks(key, old, new))
        elif isinstance(was, dict):
            yield from breaks(was, new[key], here)
        elif was != new[key]:
            yield f"{here} was {was!r}, and is {new[key]!r}"


def rule_breaks(key, old, new):
    was, now = old[key], new[key]
    if key == "required":
        return [f"{flag} is new" for flag in now if flag not in was]
    if key == "exclusive":
        return [f"{p} is new" for p in now if p not in was and set(p) <= set(old["flags"])]
    if now is None:
        return []
    return ["they are new"] if was is None else [f"{c} is gone" for c in was if c not in now]


def call_breaks(old, new):
    by_name = {p["name"]: p for p in new}
    in_order = [p for p in new if p["kind"] in POSITIONAL]
    matched = []
    for position, was in enumerate(old):
        name, kind = was["name"], was["kind"]
        if kind in VARIADIC:
            if kind not in (p["kind"] for p in new):
                yield f"{name} is gone"
            continue
        at_position = in_order[position] if position < len(in_order) else None
        now = at_position if kind == "POSITIONAL_ONLY" else by_name.get(name)
        matched.append(now)
        if now is None or now["kind"] in VARIADIC:
            yield f"{name} is gone"
        elif kind in POSITIONAL and now is not at_position:
            yield f"{name} is no longer argument {position}"
        elif kind != "POSITIONAL_ONLY" and now["kind"] == "POSITIONAL_ONLY":
            yield f"{name} is no longer a keyword"
        # None may stand for a choice that depends on new arguments; a test holds its meaning.
        elif "default" in was and now.get("default") not in (was["default"], "None"):
            yield f"the default of {name} was {was['default']}, and is {now.get('default', 'gone')}"
    for now in new:
        if now not in matched and now["kind"] not in VARIADIC and "default" not in now:
            yield f"{now['name']} is new and required"
