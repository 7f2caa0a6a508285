"""Describes what a program can rely on in the installed chargeloop.

make_fixtures.py stores the release's description, and the tests compare today's with it.
"""

import dataclasses
import inspect
import json
import re
from pkgutil import resolve_name
from urllib.parse import urljoin
from urllib.request import ProxyHandler, build_opener

import typer

import chargeloop
from charger_drivers.profiles.loading import bundled_profiles
from charger_drivers.profiles.schema import ProfileSpec
from emulator.allocation.schedulers import SCHEDULERS
from emulator.cli.app import app
from scenarios.catalogue import bundled_scenarios
from scenarios.fault_kinds import FAULT_KINDS
from scenarios.fleet import POLICIES
from scenarios.schema import Scenario


def flags():
    """Each command's arguments, how many must be given, and its flags with what they take."""
    for name, command in typer.main.get_command(app).commands.items():
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        yield f"{name} needs {sum(each.required for each in command.params)} arguments"
        yield from (f"{name} argument {place}" for place in range(1, len(arguments) + 1))
        for option in (each for each in command.params if each not in arguments):
            value = "" if option.is_flag else " VALUE..." if option.multiple else " VALUE"
            yield from (f"{name} {flag}{value}" for flag in (*option.opts, *option.secondary_opts))
            if option.envvar:
                yield f"{name} ${option.envvar}"


def routes():
    """Each HTTP route with the fields of its request and reply, the stream's fields, and the metrics."""
    fetch = build_opener(ProxyHandler({})).open
    with chargeloop.serve("bench", web=0, set={"fleet.count": 4}) as station:
        station.inject("state-f", 1)
        station.advance("1s")
        with fetch(urljoin(station.url, "/openapi.json")) as reply:
            api = json.load(reply)
        with fetch(urljoin(station.url, "/metrics")) as reply:
            metrics = re.findall(r"^# TYPE (.*)", reply.read().decode(), re.MULTILINE)
        with fetch(urljoin(station.url, "/api/stream?port=1")) as reply:
            update = json.loads(next(line for line in reply if line.startswith(b"data:"))[5:])
    yield from (f"metric {metric}" for metric in metrics)
    yield from (f"stream {field}" for field in (*update, *(f"ports.{name}" for name in update["ports"])))
    for path, methods in api["paths"].items():
        for method, operation in methods.items():
            route = f"{method.upper()} {path}"
            yield route
            yield from (f"{route} {each['in']} {each['name']}" for each in operation.get("parameters", ()))
            bodies = {"takes": operation.get("requestBody", {}), "gives": operation["responses"]["200"]}
            for verb, body in bodies.items():
                schema = body.get("content", {}).get("application/json", {}).get("schema", {})
                yield from (f"{route} {verb} {key}" for key in _keys(schema, api))


def scenario_keys():
    """Every key of a scenario file, with the values of those that offer a choice."""
    schema = Scenario.model_json_schema()
    yield from _keys(schema, schema)
    yield from (f"control.policy={name}" for name in POLICIES)
    yield from (f"control.scheduler={name}" for name in SCHEDULERS)
    yield from (f"ports.profile={name}" for name in bundled_profiles())
    yield from (f"faults.kind={name}" for name in FAULT_KINDS)
    yield from (f"bundled {name}" for name in bundled_scenarios())


def profile_keys():
    """Every key of a profile file."""
    schema = ProfileSpec.model_json_schema()
    yield from _keys(schema, schema)


LISTS = {"flags": flags, "routes": routes, "scenario_keys": scenario_keys, "profile_keys": profile_keys}


def parameters(name):
    """Each parameter of `module:function` with its default, and its position if it can be passed by one."""
    return [
        (f"{place}: " if each.kind is each.POSITIONAL_OR_KEYWORD else "")
        + str(each.replace(annotation=each.empty))
        for place, each in enumerate(inspect.signature(resolve_name(name)).parameters.values())
    ]


def members(name):
    """The public attributes and fields of the class `module:Class`."""
    cls = resolve_name(name)
    fields = [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    return sorted(member for member in {*dir(cls), *fields} if not member.startswith("_"))


def _keys(schema, root, path=""):
    """The dotted keys under a JSON schema, and `key=value` for each allowed value."""
    if "$ref" in schema:
        _, *steps = schema["$ref"].split("/")
        schema = root
        for step in steps:
            schema = schema[step]
    choices = [schema["const"]] if "const" in schema else schema.get("enum", ())
    yield from (f"{path}={value}" for value in choices)
    for name, inner in schema.get("properties", {}).items():
        key = f"{path}.{name}" if path else name
        yield key
        yield from _keys(inner, root, key)
    for inner in (*schema.get("anyOf", ()), schema.get("items"), schema.get("additionalProperties")):
        if isinstance(inner, dict):
            yield from _keys(inner, root, path)
