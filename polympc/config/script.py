"""A user's Python file, held as text with the neighbours that it imports, so that it also runs on another machine."""

import ast
import hashlib
import importlib
import sys
import tempfile
import threading
import traceback
import types
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from polympc.config.errors import InputError, described

PROCESS_LOCK = threading.RLock()  # held while changing what all threads share, such as sys.path or warnings' filters


@dataclass(frozen=True)
class Script:
    path: Path
    sources: dict[str, bytes]  # by path within its home
    package: tuple[str, ...] = ()  # the folders between its home and itself, if it imports from a package that it is in

    @classmethod
    def read(cls, path: Path) -> "Script":
        path, sources = path.resolve(), {}
        package = _package(path)
        home = path.parents[len(package)]
        waiting = [path, *(home.glob(f"{package[0]}/**/*.py") if package else ())]
        while waiting:
            file = waiting.pop()
            if (name := file.relative_to(home).as_posix()) not in sources:
                sources[name] = file.read_bytes()
                waiting += _neighbours(sources[name], home)
        return cls(path, sources, package)

    @property
    def _name(self) -> str:
        return "/".join([*self.package, self.path.name])

    @property
    def digest(self) -> str:
        """The same wherever the files lie, and whichever line endings they have."""
        texts = sorted((name, source.splitlines()) for name, source in self.sources.items())
        return hashlib.sha256(repr(texts).encode()).hexdigest()[:24]

    @contextmanager
    def run(self) -> Iterator[types.ModuleType]:
        """A new module, which shares no variable with an earlier one. Inside the block it can import its neighbours."""
        with PROCESS_LOCK, warnings.catch_warnings(action="ignore"), self._folder() as folder, _importable(folder):
            module = types.ModuleType(f"_polympc_script_{self.path.stem}")
            module.__file__, module.__package__ = str(folder / self._name), ".".join(self.package)
            sys.modules[module.__name__] = module  # dataclasses look their module up
            with explained(self.path.name, "failed to import"):
                exec(compile(self.sources[self._name], module.__file__, "exec", dont_inherit=True), vars(module))
            yield module

    @contextmanager
    def _folder(self) -> Iterator[Path]:
        """Its own, where its data files are, unless its neighbours there are gone or have changed."""
        home = self.path.parents[len(self.package)]
        try:
            intact = all((home / n).read_bytes() == text for n, text in self.sources.items() if n != self._name)
        except OSError:
            intact = False
        if intact:
            yield home
            return
        with tempfile.TemporaryDirectory() as scratch:
            for name, source in self.sources.items():
                Path(scratch, name).parent.mkdir(parents=True, exist_ok=True)
                Path(scratch, name).write_bytes(source)
            yield Path(scratch)


@contextmanager
def explained(file: str, what: str, hint: str = "Run it in plain Python until that works.") -> Iterator[None]:
    """Turn any exception into an InputError that names the line of the `file` of this name."""
    try:
        yield
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if Path(frame.filename).name == file]
        line = lines[-1] if lines else getattr(error, "lineno", None)
        raise InputError(f"{file}{f', line {line},' if line else ''} {what}: {described(error)}", hint) from error


def _package(path: Path) -> tuple[str, ...]:
    """The package that the file lies in, if it imports from that, as in `from . import constants`."""
    imported, folders = _imports(path.read_bytes()), path.parent.parts[1:]
    depth = next((i for i, folder in enumerate(path.parents) if not (folder / "__init__.py").is_file()), 0)
    depth = max([depth, *(len(name) for name in imported if name.startswith("."))])
    package = folders[len(folders) - depth :]
    own = package and package[0] in imported and not _neighbours(f"import {package[0]}".encode(), path.parent)
    return package if own or any(name.startswith(".") for name in imported) else ()


def _neighbours(source: bytes, folder: Path) -> list[Path]:
    """The modules and the packages' files in `folder` that this source imports."""
    tops = {name for name in _imports(source) if name.isidentifier()} - {"polympc"}
    return [
        file for top in tops for file in (*folder.glob(f"{top}.py"), *folder.glob(f"{top}/**/*.py")) if file.is_file()
    ]


def _imports(source: bytes) -> set[str]:
    """The first part of each name that is imported, or the dots of a relative import."""
    names = []
    with suppress(SyntaxError, ValueError), PROCESS_LOCK, warnings.catch_warnings(action="ignore"):  # `run` reports it
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                names += [alias.name.partition(".")[0] for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                names.append("." * node.level or str(node.module).partition(".")[0])
    return set(names)


@contextmanager
def _importable(folder: Path) -> Iterator[None]:
    """Let a file import its neighbours, then forget them: the next file may have others of the same names."""
    before, wrote_bytecode = set(sys.modules), sys.dont_write_bytecode
    sys.path.insert(0, str(folder))
    sys.dont_write_bytecode = True
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.dont_write_bytecode = wrote_bytecode
        if str(folder) in sys.path:
            sys.path.remove(str(folder))
        for name in set(sys.modules) - before:
            top = folder / name.partition(".")[0]
            origin = Path(getattr(sys.modules[name], "__file__", None) or top)
            if top.name != "polympc" and (origin.is_relative_to(top) or origin == top.with_suffix(".py")):
                del sys.modules[name]
