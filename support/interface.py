"""Lists all that a program can rely on in the Millifix that is first on the path, one line for each thing.

It uses no private name, so the same code describes a release and the present tree.
As a script it reads an OpenAPI document and the command's entry point, and prints the lines.
"""

import dataclasses
import enum
import importlib
import inspect
import json
import pkgutil
import sys
import typing

import click
from pydantic_settings import BaseSettings

NEEDS = " needs "  # a line "OWNER needs PART" is a demand on the caller; every other line is an offer


def describe(openapi, entry_point):
    command = pkgutil.resolve_name(entry_point)
    return sorted({*_routes(openapi), *_command("millifix", command), *_settings(), *_library()})


def breaks(released, present):
    """Offers that have gone, and new demands by something that was released."""
    gone = [f"gone: {line}" for line in set(released) - set(present) if NEEDS not in line]
    new = [line for line in set(present) - set(released) if NEEDS in line]
    return sorted(gone + [f"new: {line}" for line in new if line.partition(NEEDS)[0] in released])


def _fields(document, owner, schema, is_request, seen=()):
    yield owner
    if reference := schema.get("$ref"):
        if reference not in seen:
            named = document["components"]["schemas"][reference.rpartition("/")[2]]
            yield from _fields(document, owner, named, is_request, (*seen, reference))
        return
    if "type" in schema and (is_request or schema["type"] != "null"):
        yield f"{owner}: {schema['type']}"
    yield from (f"{owner} = {value}" for value in schema.get("enum", ()))
    for choice in (*schema.get("anyOf", ()), *schema.get("oneOf", ()), *schema.get("allOf", ())):
        yield from _fields(document, owner, choice, is_request, seen)
    if "items" in schema:
        yield from _fields(document, f"{owner}[]", schema["items"], is_request, seen)
    for name, inner in schema.get("properties", {}).items():
        yield from _fields(document, f"{owner}.{name}", inner, is_request, seen)
    if is_request:
        yield from (owner + NEEDS + name for name in schema.get("required", ()))


def _routes(document):
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            yield (route := f"{method.upper()} {path}")
            for parameter in operation.get("parameters", ()):
                yield from _fields(document, f"{route} ?{parameter['name']}", parameter["schema"], True)
                if parameter.get("required"):
                    yield route + NEEDS + parameter["name"]
            for media, body in operation.get("requestBody", {}).get("content", {}).items():
                yield from _fields(document, f"{route} <{media}>", body.get("schema", {}), True)
            for status, reply in operation["responses"].items():
                yield f"{route} {status}"
                for media, body in reply.get("content", {}).items():
                    yield from _fields(document, f"{route} {status} <{media}>", body.get("schema", {}), False)


def _command(words, command):
    yield words
    context = click.Context(command)
    arguments = [each for each in command.params if isinstance(each, click.Argument)]
    for parameter in command.params:
        if parameter in arguments:
            names = [f"argument {arguments.index(parameter)}"]
        else:
            names = [*parameter.opts, *parameter.secondary_opts]
        for name in names:
            yield f"{words} {name}"
            yield from (f"{words} {name} = {value}" for value in getattr(parameter.type, "choices", ()))
        if parameter.required:
            yield words + NEEDS + names[0]
    if isinstance(command, click.Group):
        for name in command.list_commands(context):
            yield from _command(f"{words} {name}", command.get_command(context, name))


def _settings():
    for module in pkgutil.walk_packages(importlib.import_module("app").__path__, "app."):
        if module.name.endswith(".settings"):
            importlib.import_module(module.name)
    for settings in BaseSettings.__subclasses__():
        if settings.model_config["env_prefix"] == "MILLIFIX_":
            yield from (f"MILLIFIX_{name.upper()}" for name in settings.model_fields)


def _library():
    library = importlib.import_module("millifix")
    for name in library.__all__:
        thing, owner = getattr(library, name), f"millifix.{name}"
        yield owner
        if isinstance(thing, enum.EnumMeta):
            yield from (f"{owner}.{member.name} = {member.value}" for member in thing)
        elif typing.is_typeddict(thing):
            yield from (f"{owner}[{key}]" for key in thing.__annotations__)
        elif inspect.isclass(thing):
            yield from _class(owner, thing)
        elif callable(thing):
            yield from _signature(owner, thing)
        elif hasattr(thing, "keys"):
            yield from (f"{owner}[{key}]" for key in thing)


def _class(owner, kind):
    yield from _signature(owner, kind)
    if dataclasses.is_dataclass(kind):
        yield from (f"{owner}.{field.name}" for field in dataclasses.fields(kind) if field.name[0] != "_")
    for base in kind.__mro__:
        if not base.__module__.startswith("millifix"):
            yield f"{owner} is a {base.__name__}"
            continue
        for name in (name for name in vars(base) if name[0] != "_"):
            yield f"{owner}.{name}"
            if inspect.isfunction(member := getattr(kind, name)) or inspect.ismethod(member):
                yield from _signature(f"{owner}.{name}", member)


def _signature(owner, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind is parameter.VAR_POSITIONAL:
            yield f"{owner}({place}: *)"
        elif parameter.kind is parameter.VAR_KEYWORD:
            yield f"{owner}(**)"
        else:
            if parameter.kind is not parameter.POSITIONAL_ONLY:
                yield f"{owner}({parameter.name}=)"
            if parameter.kind is not parameter.KEYWORD_ONLY:
                yield f"{owner}({place}: {parameter.name})"
            if parameter.default is parameter.empty:
                yield owner + NEEDS + parameter.name


if __name__ == "__main__":
    print(*describe(json.load(sys.stdin), sys.argv[1]), sep="\n")
