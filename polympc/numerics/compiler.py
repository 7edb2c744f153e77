"""Turn a CasADi function or a C source into machine code. Where that cannot be done, the interpreter serves."""

import contextlib
import ctypes
import functools
import importlib.util
import logging
import math
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import casadi as ca

from polympc import progress
from polympc.numerics import cache, lanes
from polympc.numerics.agreement import agrees

_REMEDY = "install gcc or clang, or run `pip install ziglang`"
_NEED_CASADI = r"\w+Interface|CallbackInternal|Newton|ImplicitToNlp|RungeKutta|Collocation"  # kinds of function
# By the source's length. On long straight code, the higher levels take minutes and gain little.
_LEVELS = {100_000: "-O3", 250_000: "-O2", 1_500_000: "-O1", math.inf: "-O0"}
_MOST_AT_ONCE, _THREADS = 4, "polympc-compiler"
_BROKEN = (OSError, RuntimeError, subprocess.SubprocessError)

_distrusted: set[tuple[str, ...]] = set()  # the commands that have given wrong code


class _WrongCodeError(Exception):
    pass


class Build:
    """Of one C source. The compiler starts at once, so several builds use several cores.

    The code is built and checked once, and after that it is taken from the cache.
    """

    def __init__(
        self, source: str, works: Callable[[Path], bool], rewrite: Callable[[str], str] = str, *, light: bool = False
    ) -> None:
        """`works` judges a new library. `rewrite` is a last change to the source, which a cached entry is spared.

        `light` is for code that the compiler's higher levels take long over, and do not speed up.
        """
        self._light, self._source, self._works, self._commands = light, source, works, _usable_commands()
        self._rewritten = functools.cache(lambda: rewrite(source))
        self._started: dict[tuple[str, ...], Future[bytes]] = {}
        command = next((command for command in self._commands if command not in _distrusted), None)
        with contextlib.suppress(*_BROKEN):
            if command and not cache.holds(self._key(command)):
                self._started[command] = _compilers().submit(_compile, self._rewritten(), self._call(command))

    @progress.phase("Compiling")
    def library(self) -> Path | None:
        """Waits for the compiler. None, with one line that says why, if no compiler gives code that works."""
        for command in self._commands:
            try:
                if command not in _distrusted:
                    return self._built_by(command)
            except _WrongCodeError:
                _distrusted.add(command)
            except _BROKEN:
                continue
        if wrong := next((command for command in self._commands if command in _distrusted), None):
            cause = f"The C compiler {shlex.join(wrong)} gave code that disagrees with the interpreter"
            _say(f"{cause}. That code is not used, so steps are slower: name another compiler in POLYMPC_COMPILER.")
        elif self._commands:
            _say(f"The C compiler {self._commands[0][0]} did not work, so steps are slower: {_REMEDY}.")
        return None

    def loaded(self) -> ctypes.CDLL | None:
        """The `library`, ready to be called from Python."""
        return ctypes.CDLL(str(path)) if (path := self.library()) else None

    def _call(self, command: tuple[str, ...]) -> list[str]:
        return [*command, *_flags(self._source, command, light=self._light)]

    def _key(self, command: tuple[str, ...]) -> str:
        return cache.key(self._source, *self._call(command), _version(*command), _processor())

    def _built_by(self, command: tuple[str, ...]) -> Path:
        def build() -> bytes:
            started = self._started.pop(command, None)
            return started.result() if started else _compile(self._rewritten(), self._call(command))

        def check(library: Path) -> None:
            if not self._works(library):
                raise _WrongCodeError

        try:
            return cache.library(self._key(command), build, check)
        except (_WrongCodeError, subprocess.CalledProcessError):
            # The rewriting may be at fault, or only that a * b + c is rounded once, and in the interpreter twice.
            plainly = functools.partial(_compile, self._source, [*self._call(command), "-ffp-contract=off"])
            return cache.library(self._key(command), plainly, check)


class Compilation:
    """A CasADi function on its way to machine code."""

    def __init__(self, function: ca.Function, *, light: bool = False) -> None:
        self.function, self._build = function, None
        if _usable_commands() and (source := _source(function)):
            self._build = Build(source, self._agrees, functools.partial(lanes.vectorized, function), light=light)

    @functools.cached_property
    def library(self) -> Path | None:
        """Waits for the compiler."""
        return self._build.library() if self._build else None

    @functools.cached_property
    def result(self) -> ca.Function:
        """The same function, compiled if that is possible."""
        return ca.external(self.function.name(), str(self.library)) if self.library else self.function

    def _agrees(self, library: Path) -> bool:
        return agrees(ca.external(self.function.name(), str(library)), self.function)


def compiled(function: ca.Function) -> ca.Function:
    return Compilation(function).result


def choice() -> str:
    """The compiler that the user names, if any."""
    return os.environ.get("POLYMPC_COMPILER", "").strip()


def is_only_thread() -> bool:
    """Whether the caller's is, but for the one that shows progress. It waits for those of compilers, and ends them."""
    others = set(threading.enumerate()) - {threading.current_thread()}
    if any(not each.name.startswith((_THREADS, progress.THREAD)) for each in others):
        return False
    _compilers().shutdown()
    _compilers.cache_clear()
    return True


def has_compiler() -> bool:
    return bool(_usable_commands())


def _source(function: ca.Function) -> str | None:
    if (part := _without_code(function)) is not None:
        _say(
            f"The model calls {part.name()!r}, a {part.class_name()} that cannot be turned into C, so steps are slower."
        )
        return None
    try:
        generator = ca.CodeGenerator("kernel", {"static_aux": True, "inline_aux": True})
        generator.add(function)
        source = Path(__file__).with_name("product.c").read_text(encoding="utf-8") + generator.dump()
    except RuntimeError:
        source = "#error"
    if "#error" in source:  # as CasADi marks what it has no code for
        _say("The model holds a part that cannot be turned into C, so steps are slower.")
        return None
    return source


def _usable_commands() -> list[tuple[str, ...]]:
    """If there is none, one line says so."""
    if (named := choice()).lower() == "none":
        _say(f"Compilation is off, so steps are slower: unset POLYMPC_COMPILER, and if need be {_REMEDY}.")
        return []
    if not (commands := _commands(named)):
        _say(f"No C compiler was found{f' as {named!r}' if named else ''}, so steps are slower: {_REMEDY}.")
    return commands


def _without_code(function: ca.Function) -> ca.Function | None:
    """A solver or a Python callback that it calls, which would need CasADi's library."""
    found = [each for each in function.find_functions() if re.fullmatch(_NEED_CASADI, each.class_name())]
    return min(found, key=lambda each: len(each.name()), default=None)  # and not one of its derivatives


def _commands(choice: str) -> list[tuple[str, ...]]:
    """The compilers to try, best first."""
    named = [choice] if choice else [os.environ.get("CC", ""), "cc", "gcc", "clang"]
    found = []
    for name in filter(None, named):
        whole = shutil.which(name) or name.count("'") % 2 or name.count('"') % 2
        words = [name] if whole else shlex.split(name.replace(os.sep, "/"))  # shlex would drop Windows's backslashes
        if words and (program := shutil.which(words[0])):
            found.append((program, *words[1:]))
    if choice in ("", "zig") and importlib.util.find_spec("ziglang"):
        found.append((sys.executable, "-m", "ziglang", "cc"))
    return found


def _flags(source: str, command: tuple[str, ...], *, light: bool = False) -> list[str]:
    # No -ffast-math: the solvers find failures by their NaNs.
    level = next(level for most, level in _LEVELS.items() if len(source) < most)
    flags = [min(level, "-O1") if light else level, "-fno-math-errno", "-fPIC", "-shared"]
    flags.append("-fno-tree-slp-vectorize")  # packing scalar code into vectors made it slower, and slow to compile
    if platform.machine().lower() in ("x86_64", "amd64"):
        # With AVX-512, or merely tuned for it, gcc 12.2 miscopies constants like [1, 1, 0, 0, 0] (its bug 108599).
        flags += ["-march=native", "-mno-avx512f"]
        if "Free Software Foundation" in _version(*command):  # zig refuses this flag
            flags.append("-mtune=generic")
    return flags


def _compile(source: str, call: list[str]) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "kernel.c").write_text(source, encoding="utf-8")
        arguments = [*call, "kernel.c", "-o", "kernel.so", "-lm"]
        subprocess.run(arguments, cwd=folder, check=True, capture_output=True, stdin=subprocess.DEVNULL)
        return (Path(folder) / "kernel.so").read_bytes()


@functools.cache
def _compilers() -> ThreadPoolExecutor:
    """Threads that only wait for a compiler each. CasADi's symbols stay in the caller's thread."""
    return ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_AT_ONCE), _THREADS)


if hasattr(os, "register_at_fork"):  # a forked process has none of those threads
    os.register_at_fork(after_in_child=_compilers.cache_clear)


@functools.cache
def _version(*command: str) -> str:
    run = subprocess.run([*command, "--version"], capture_output=True, stdin=subprocess.DEVNULL, timeout=60)
    return run.stdout.decode(errors="replace")


@functools.cache
def _processor() -> str:
    """What -march=native depends on; a home folder may be shared by unlike machines."""
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        return " ".join([platform.machine(), platform.processor(), platform.node()])
    return " ".join(sorted({line for line in lines if line.startswith(("model name", "flags", "Features"))}))


@functools.cache
def _say(message: str) -> None:
    """Tell the user, once."""
    logging.getLogger("polympc").warning(message)
