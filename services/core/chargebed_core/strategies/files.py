"""A user's strategy file, with the modules beside it that it imports."""

import ast
import hashlib
import importlib
import re
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType

from chargebed_core.errors import InputError
from chargebed_core.strategies.strategy import Strategy, describe_crash


@dataclass(frozen=True)
class StrategyFile:
    path: Path
    source: bytes
    # By their path from the file's folder.
    neighbours: dict[str, bytes]

    @classmethod
    def read(cls, path: Path) -> "StrategyFile":
        folder, neighbours = path.resolve().parent, {}
        try:
            sources = [path.read_bytes()]
            for source in sources:
                for file in (file for name in _imports(source) for file in _module_files(folder, name)):
                    if (name := file.relative_to(folder).as_posix()) not in neighbours:
                        neighbours[name] = file.read_bytes()
                        sources.append(neighbours[name])
        except OSError as error:
            raise InputError(f"Cannot read the strategy file {error.filename}: {error.strerror}.") from None
        return cls(path, sources[0], dict(sorted(neighbours.items())))

    @cached_property
    def checksum(self) -> str:
        more = repr(self.neighbours).encode() if self.neighbours else b""
        return hashlib.sha256(self.source + more).hexdigest()[:16]

    @property
    def module_name(self) -> str:
        return f"user_strategy_{self.checksum}"

    def contents(self) -> dict[str, bytes]:
        """What a copy needs, by path within one folder. The file itself comes first."""
        return {self.path.name: self.source} | self.neighbours

    @property
    def top_names(self) -> set[str]:
        """Of the modules that it is made of."""
        return {self.module_name, *map(top_module, self.neighbours)}

    def strategies(self) -> list[Strategy]:
        """Runs the file, unless it has run as it is now. `offer_neighbours` comes first."""
        if self.module_name not in sys.modules:
            try:
                _DEFINED[self.module_name] = self.run()
            except (Exception, SystemExit) as error:
                del sys.modules[self.module_name]
                cause = describe_crash(error)
                raise InputError(f"The strategy file {self.path} does not load: {cause}") from error
        return _DEFINED[self.module_name]

    def run(self) -> list[Strategy]:
        module = sys.modules[self.module_name] = ModuleType(self.module_name)
        module.__file__ = str(self.path)
        exec(_compiled(self.source, str(self.path)), module.__dict__)
        # A file may import a strategy only to make a variant of it.
        tops = set(map(top_module, self.neighbours)) & sys.modules.keys()
        imported = [each for name in tops for each in _strategies_in(sys.modules[name])]
        found = _strategies_in(module)
        return [each for each in found if not any(each is other for other in imported)] or found

    def stand_for(self, strategy: Strategy) -> None:
        """In this process, the file defines this very object, and is run only to make copies."""
        sys.modules[self.module_name] = ModuleType(self.module_name)
        _DEFINED[self.module_name] = [strategy]


_DEFINED: dict[str, list[Strategy]] = {}


def copy_to(folder: Path, contents: dict[str, bytes]) -> None:
    for name, source in contents.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(source)


def _strategies_in(module: ModuleType) -> list[Strategy]:
    return [value for value in vars(module).values() if isinstance(value, Strategy)]


@lru_cache(maxsize=64)
def _imports(source: bytes) -> list[str]:
    """The top-level modules that it names, also within functions and as "module:Class"."""
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):
        return []
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [node.module or "" for node in nodes if isinstance(node, ast.ImportFrom) and not node.level]
    texts = [node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str)]
    names += [text for text in texts if re.fullmatch(r"\w[\w.]*:\w+", text)]
    return sorted({top_module(name) for name in names})


def top_module(name: str) -> str:
    return re.split("[./:]", name)[0]


def _module_files(folder: Path, name: str) -> list[Path]:
    single, package = folder / f"{name}.py", folder / name
    if not (single.is_file() or package.is_dir()) or is_installed(name):
        return []
    is_package = (package / "__init__.py").is_file() or not single.is_file()
    return sorted(package.rglob("*.py")) if is_package else [single]


def is_installed(name: str) -> bool:
    """Of a top-level module. A file in the user's folder never stands in for one that is."""
    libraries = [path for path in sys.path if Path(path).name in ("site-packages", "dist-packages")]
    return bool(is_ours(name) or name in sys.stdlib_module_names or PathFinder.find_spec(name, libraries))


def is_ours(name: str) -> bool:
    return bool(re.fullmatch("chargebed(_(core|grid|charger|coordinator|bridge))?", name))


@lru_cache(maxsize=64)
def _compiled(source: bytes, path: str) -> CodeType:
    return compile(source, path, "exec")


class _FreshLoader(SourceFileLoader):
    def get_code(self, fullname: str) -> CodeType:
        """Cached bytecode misses an edit that keeps a file's size, within the same second."""
        return _compiled(self.get_data(self.path), self.path)


class _NeighbourFinder:
    """Unlike a place on `sys.path`, it offers only the modules that the checksum covers."""

    def __init__(self) -> None:
        self.folders: dict[str, Path] = {}
        self.sources: dict[tuple[Path, str], bytes] = {}

    def find_spec(self, name: str, path: Sequence[str] | None, _target: object = None) -> ModuleSpec | None:
        folder = self.folders.get(top_module(name))
        spec = PathFinder.find_spec(name, path or [str(folder)]) if folder else None
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _FreshLoader(name, spec.loader.path)
        return spec


_FINDER = _NeighbourFinder()


def offer_neighbours(files: Iterable[StrategyFile]) -> None:
    """Lets those files import their neighbours, as they are now."""
    folders: dict[str, Path] = {}
    sources: dict[tuple[Path, str], bytes] = {}
    for file in files:
        for name, source in file.neighbours.items():
            folder = file.path.resolve().parent
            first = folders.setdefault(top_module(name), folder)
            if sources.setdefault((first, name), source) != source:
                raise InputError(
                    f"Strategy files import both {first / name} and {folder / name}. Rename one."
                )
    # One that is not edited may still hold names from one that is, so all are imported anew.
    if not sources.items() <= _FINDER.sources.items() or not folders.items() <= _FINDER.folders.items():
        for name in [name for name in sys.modules if top_module(name) in folders]:
            del sys.modules[name]
        _FINDER.folders, _FINDER.sources = folders, sources
        importlib.invalidate_caches()
        if _FINDER not in sys.meta_path:
            sys.meta_path.insert(0, _FINDER)
