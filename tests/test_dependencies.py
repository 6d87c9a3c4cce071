"""What the source imports is declared, and what is tested lies within the declared bounds."""

import ast
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
PACKAGES = [ROOT / path for path in PYPROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]]
DEVELOPERS_EXTRAS = {"test", "lint"}


def declared(without=()):
    extras = PYPROJECT["project"]["optional-dependencies"]
    lines = [line for extra in extras if extra not in without for line in extras[extra]]
    return [Requirement(line) for line in PYPROJECT["project"]["dependencies"] + lines]


def imported(file):
    for node in ast.walk(ast.parse(file.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module


def test_every_import_is_declared():
    files = [file for package in PACKAGES for file in package.rglob("*.py")]
    users = {name.partition(".")[0]: file for file in files for name in imported(file)}
    foreign = users.keys() - sys.stdlib_module_names - {package.name for package in PACKAGES}
    assert {"opendssdirect", "paho"} <= foreign
    names = {canonicalize_name(requirement.name) for requirement in declared(without=DEVELOPERS_EXTRAS)}
    providers = packages_distributions()
    undeclared = {
        module: users[module]
        for module in foreign
        if names.isdisjoint(map(canonicalize_name, providers.get(module, [module])))
    }
    assert not undeclared


def pinned(machine=None):
    pins = map(Requirement, (ROOT / "constraints.txt").read_text().splitlines())
    return {
        canonicalize_name(pin.name): str(pin.specifier).removeprefix("==")
        for pin in pins
        if applies(pin, machine)
    }


def applies(requirement, machine=None):
    return not requirement.marker or requirement.marker.evaluate(machine)


def test_an_intel_mac_gets_an_scs_that_has_a_wheel_for_it():
    mac = {"sys_platform": "darwin", "platform_machine": "x86_64"}
    [scs] = (each for each in declared() if each.name == "scs" and applies(each, mac))
    assert list(scs.specifier.filter(["3.2.8", "3.2.9", "3.4.0"])) == ["3.2.8"]
    assert pinned(mac | {"platform_machine": "arm64"}).keys() - pinned(mac).keys() == {"scs"}


def test_the_tested_versions_are_within_the_declared_bounds():
    tested = pinned()
    for requirement in filter(applies, declared(without={"pandapower"})):
        assert tested[canonicalize_name(requirement.name)] in requirement.specifier, requirement
