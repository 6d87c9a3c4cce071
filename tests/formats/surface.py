"""What programs can rely on, as flat dictionaries. It uses public names alone.

`python -m tests.formats.surface FOLDER`, run on a release, stores that release's in FOLDER/surface.json.
"""

import contextlib
import importlib
import inspect
import io
import json
import os
import re
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path
from unittest import mock

import httpx
import msgspec

import chargebed
import chargebed_core.strategies

COMMAND = [sys.executable, "-m", "chargebed"]
PUBLIC_MODULES = (
    "chargebed",
    "chargebed.gym",
    "chargebed_core.strategies",
    "chargebed_core.strategies.testing",
)


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return [str(each.replace(annotation=each.empty)) for each in parameters if not each.name.startswith("_")]


def python_names():
    found = {}
    for module in (chargebed, chargebed_core.strategies):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = True
            with contextlib.suppress(TypeError, ValueError):
                # The default halves of a strategy show with their module, which is internal.
                found[f"{path}()"] = [re.sub(r"<class '.*\.(\w+)'>", r"\1", p) for p in signature(value)]
            if isinstance(value, type) and not issubclass(value, Exception):
                found |= {f"{path}.{member}": True for member in dir(value) if not member.startswith("_")}
    return found


@cache
def members():
    """The names of every public module, with the arguments of each method and the fields of each record."""
    found = {}
    for module in map(importlib.import_module, PUBLIC_MODULES):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            owners = [
                each for each in getattr(value, "__mro__", ()) if each.__module__.startswith("chargebed")
            ]
            inner = {key for each in owners for key in (*vars(each), *inspect.get_annotations(each))}
            named = {path: value} | {
                f"{path}.{key}": getattr(value, key, None) for key in inner if not key.startswith("_")
            }
            for key, each in named.items():
                found[key] = True
                if inspect.isfunction(each) or (inspect.isclass(each) and not issubclass(each, Exception)):
                    found[f"{key}()"] = [
                        re.sub(r"<\w+ '?[\w.]*?(\w+)'?( at \w+)?>", r"\1", p) for p in signature(each)
                    ]
    return found


def defaults():
    """Every scenario key and every parameter of a built-in strategy, as a run that sets few records it."""
    listing = subprocess.check_output([*COMMAND, "strategies"], text=True).splitlines()[2:]
    names = [line.split()[0] for line in listing if not line.startswith(" ")]
    brief = {"time.hours": 1, "time.slot_minutes": 60, "time.tick_seconds": 3600, "network.areas": [1]}
    with tempfile.TemporaryDirectory() as scratch:
        overrides = brief | {"fleet.penetration": 0}
        record = chargebed.run(strategies=names, overrides=overrides, transport="memory", out=scratch).record
    return dict(_flat("", {"scenario": record["scenario"], "strategies": record["strategies"]}))


def _flat(path, value):
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _flat(f"{path}.{key}".lstrip("."), inner)
    else:
        yield path, value


def environment(stored):
    """The observation and the action of chargebed/Street-v0, in its first steps."""
    importlib.import_module("chargebed.gym")
    street = importlib.import_module("gymnasium").make(
        "chargebed/Street-v0", scenario=stored / "scenario.yaml"
    )
    street.reset(seed=1)
    for _ in range(8):
        observation, reward, *_ = street.step(street.action_space.high)
    street.close()
    parts = observation if isinstance(observation, dict) else {"": observation}
    found = {"reward": float(reward), "action": str(street.action_space)}
    return found | {
        f"observation {name}[{place}]": round(value, 4)
        for name, values in parts.items()
        for place, value in enumerate(values.ravel().tolist())
    }


@cache
def flags():
    main = importlib.import_module("chargebed.cli.main").main

    def help_of(*words):
        with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
            main([*words, "--help"])
        return text.getvalue()

    commands = re.findall(r"(?m)^    ([a-z-]+)\s", help_of())
    return {
        f"{command} {flag}": True
        for command in commands
        for flag in re.findall(r"(?m)^  (--[a-z-]+)", help_of(command))
    }


@cache
def routes():
    words = [*COMMAND, "serve", "--listen", "127.0.0.1:0", "--transport", "memory"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as server:
        try:
            url = re.search(r"http://[^/\s]+", server.stdout.readline())[0]
            paths = httpx.get(f"{url}/openapi.json", trust_env=False, timeout=60).json()["paths"]
        finally:
            server.kill()
    return {f"{method.upper()} {path}": True for path, methods in paths.items() for method in methods}


def messages():
    """Each field of each kind of message, with its type and its default."""
    importlib.import_module("chargebed_grid.messages")
    importlib.import_module("chargebed_coordinator.coordinator")
    found, classes = {}, [msgspec.Struct]
    for each in classes:
        classes += each.__subclasses__()
        if each.__module__.startswith("chargebed") and hasattr(each, "kind"):
            found |= _fields(each.kind, msgspec.inspect.type_info(each))
    return found


def _fields(path, described):
    for field in getattr(described, "fields", ()):
        default = "required" if field.required else field.default
        plain = isinstance(default, str | int | float | None)
        name = f"{path}.{field.name}"
        yield name, [type(getattr(field.type, "type", field.type)).__name__, default if plain else "optional"]
        yield from _fields(name, field.type)
    for inner in (
        *getattr(described, "types", ()),
        *(getattr(described, n, None) for n in ("item_type", "value_type")),
    ):
        if inner:
            yield from _fields(path, inner)


def own_strategy(stored):
    """What reach.py finds, and what its two strategies then do."""
    with tempfile.TemporaryDirectory() as scratch, mock.patch.dict(os.environ, REACHED=scratch):
        run = chargebed.run(
            stored / "scenario.yaml",
            strategies=[stored / "reach.py"],
            # The span ends in mid-charge, and the first release cut the sessions there.
            overrides={"foresight.mode": "full", "links.preset": "perfect", "links.overrides": []}
            | {"time.max_extension_hours": 0},
            transport="memory",
            out=Path(scratch, "run"),
        )
        found = {}
        for file in sorted(Path(scratch).glob("*.json")):
            found |= json.loads(file.read_text())
        for label in run.strategies:
            for column in ("energy_kwh", "control_published", "control_delivered", "control_bytes"):
                found[f"{label} {column}"] = run.summary.loc[label, column].item()
        found["records"] = [
            f"{tick} {name} {value:g}" for tick, name, value, *_ in run["reach"].records.values
        ]
    return found


PARTS = {
    "python": lambda _: python_names(),
    "flags": lambda _: flags(),
    "routes": lambda _: routes(),
    "messages": lambda _: messages(),
    "own strategy": own_strategy,
    "members": lambda _: members(),
    "defaults": lambda _: defaults(),
    "environment": environment,
}

if __name__ == "__main__":
    folder = Path(sys.argv[1])
    parts = (
        f"{json.dumps(name)}: {{\n"
        + ",\n".join(
            f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in sorted(part(folder).items())
        )
        + "\n}"
        for name, part in PARTS.items()
    )
    (folder / "surface.json").write_text("{" + ",\n".join(parts) + "}\n")
