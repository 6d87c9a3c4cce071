"""The public Python names, from their docstrings."""

import ast
import dataclasses
import importlib
import inspect
import re
import sys
import textwrap
from functools import cache, cached_property

from tests.docs.reference.markdown import NO_DOCSTRING, paragraphs, table

MODULES = ("chargebed", "chargebed_core.strategies", "chargebed_core.strategies.testing", "chargebed.gym")
_ATTRIBUTES = "\nAttributes:\n"
_WIDTH = 110


def sections():
    parts = []
    for module in map(importlib.import_module, MODULES):
        parts += [f"## `{module.__name__}`", prose(module.__doc__)]
        for name in module.__all__:
            parts += [f"### `{name}`", *_described(module, name)]
    return paragraphs(parts)


def _described(module, name):
    value = getattr(module, name)
    if inspect.isfunction(value):
        return [_code(name, value), prose(value.__doc__)]
    if not inspect.isclass(value):
        return [prose(_constant_doc(module, name))]
    owners = [owner for owner in reversed(value.__mro__) if owner.__module__.startswith("chargebed")]
    bases = [base for base in owners[:-1] if _is_public(base)]
    # What it inherits from a public class stands there.
    own = [owner for owner in owners if not any(issubclass(base, owner) for base in bases)]
    rows = {name: row for owner in own for name, row in (fields(owner) | _members(owner)).items()}
    has_init = any("__init__" in vars(owner) for owner in owners) and not dataclasses.is_dataclass(value)
    return [
        _code(name, value.__init__) if has_init else "",
        prose(ast.get_docstring(_definition(value))),
        f"A subclass of `{bases[-1].__name__}`." if bases else "",
        table(("Member", "Meaning"), [(f"`{what}`", meaning) for what, meaning in rows.values()]),
    ]


def _is_public(owner):
    return any(
        getattr(module, owner.__name__, None) is owner for module in map(importlib.import_module, MODULES)
    )


def _members(owner):
    rows = {}
    for name, member in vars(owner).items():
        member = getattr(member, "__func__", member)
        if name.startswith("_") or name in fields(owner):
            continue
        if isinstance(member, property | cached_property):
            rows[name] = name, prose(member.__doc__)
        elif inspect.isfunction(member) and (member.__doc__ or not _is_inherited(owner, name)):
            arguments, returns = _signature(member)
            rows[name] = f"{name}({', '.join(arguments)}){returns}", prose(member.__doc__)
    return rows


def _is_inherited(owner, name):
    return any(hasattr(base, name) for base in owner.__bases__)


def fields(owner):
    """Those that it annotates, or lists under "Attributes:". A name with its unit may need no words."""
    definition = _definition(owner)
    rows = {
        name: (ast.unparse(node), comment)
        for name, (node, comment) in _assigned(definition).items()
        if isinstance(node, ast.AnnAssign) or name == "kind"
    }
    listed = (ast.get_docstring(definition) or "").partition(_ATTRIBUTES)[2]
    for name, meaning in re.findall(r"(?m)^ {4}(\w+): (.*(?:\n {8}.*)*)", listed):
        rows[name] = rows.get(name, [name])[0], meaning
    return rows


def _constant_doc(module, name):
    imports = (node for node in _tree(module.__name__).body if isinstance(node, ast.ImportFrom))
    homes = [node.module for node in imports if name in [alias.name for alias in node.names]]
    return _assigned(_tree(homes[0] if homes else module.__name__))[name][1]


def _assigned(scope):
    """By name, each assignment with the string after it, or else the comment before it."""
    found = {}
    for node, after in zip(scope.body, [*scope.body[1:], None], strict=True):
        if isinstance(node, ast.Assign | ast.AnnAssign):
            name = ast.unparse(node.targets[0] if isinstance(node, ast.Assign) else node.target)
            text = after.value.value if isinstance(getattr(after, "value", 0), ast.Constant) else None
            is_docstring = isinstance(after, ast.Expr) and isinstance(text, str)
            if not name.startswith("_"):
                found[name] = node, text if is_docstring else node.comment
    return found


@cache
def _tree(module_name):
    source = inspect.getsource(sys.modules[module_name])
    tree, lines = ast.parse(source), source.splitlines()
    for node in ast.walk(tree):
        if isinstance(node, ast.Assign | ast.AnnAssign):
            before = re.search(r"(?:^ *#.*\n)*\Z", "\n".join(lines[: node.lineno - 1]) + "\n", re.M)[0]
            node.comment = " ".join(line.strip(" #") for line in before.splitlines())
    return tree


def _definition(owner):
    classes = (node for node in _tree(owner.__module__).body if isinstance(node, ast.ClassDef))
    return next(node for node in classes if node.name == owner.__name__)


def _signature(function):
    """As the source has it, which reads the same in every version of Python."""
    node = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]
    given, texts = node.args, []

    def add(argument, default=None, stars=""):
        if argument.arg not in ("self", "cls") and not argument.arg.startswith("_"):
            texts.append(stars + ast.unparse(argument) + (f" = {shown(default)}" if default else ""))

    def shown(default):
        return "..." if (text := ast.unparse(default)).startswith("_") else text

    defaults = [None] * (len(given.args) - len(given.defaults)) + given.defaults
    for argument, default in zip(given.args, defaults, strict=True):
        add(argument, default)
    if given.vararg:
        add(given.vararg, stars="*")
    elif given.kwonlyargs:
        texts.append("*")
    for argument, default in zip(given.kwonlyargs, given.kw_defaults, strict=True):
        add(argument, default)
    if given.kwarg:
        add(given.kwarg, stars="**")
    returns = ast.unparse(node.returns) if node.returns else "None"
    return texts, "" if returns == "None" else f" -> {returns}"


def _code(name, function):
    arguments, returns = _signature(function)
    line = f"{name}({', '.join(arguments)}){returns}"
    if len(line) > _WIDTH:
        line = "\n".join([f"{name}(", *(f"    {each}," for each in arguments), f"){returns}"])
    return f"```text\n{line}\n```"


def prose(docstring):
    return inspect.cleandoc(docstring or NO_DOCSTRING).partition(_ATTRIBUTES)[0].rstrip()
