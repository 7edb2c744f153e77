"""Turn a CasADi function into machine code, or leave it to the interpreter where that cannot be done."""

import functools
import hashlib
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
from pathlib import Path

import casadi as ca

from polympc.numerics import cache
from polympc.numerics.agreement import agrees

_REMEDY = "install gcc or clang, or run `pip install ziglang`"
_NEED_CASADI = r"\w+Interface|CallbackInternal|Newton|ImplicitToNlp|RungeKutta|Collocation"  # kinds of function
# By the source's length. On long straight code, the higher levels take minutes and gain little.
_LEVELS = {100_000: "-O3", 250_000: "-O2", 1_500_000: "-O1", math.inf: "-O0"}

_distrusted: set[tuple[str, ...]] = set()  # the commands that have given wrong code


class _WrongCodeError(Exception):
    pass


def compiled(function: ca.Function) -> ca.Function:
    """The same function, compiled if possible. Its code is built and checked once, then taken from the cache."""
    choice = os.environ.get("POLYMPC_COMPILER", "").strip()
    if choice.lower() == "none":
        _say(f"Compilation is off, so steps are slower: unset POLYMPC_COMPILER, and if need be {_REMEDY}.")
        return function
    commands = _commands(choice)
    if not commands:
        _say(f"No C compiler was found{f' as {choice!r}' if choice else ''}, so steps are slower: {_REMEDY}.")
        return function
    if (part := _without_code(function)) is not None:
        _say(
            f"The model calls {part.name()!r}, a {part.class_name()} that cannot be turned into C, so steps are slower."
        )
        return function
    try:
        generator = ca.CodeGenerator("kernel", {"static_aux": True, "inline_aux": True})
        generator.add(function)
        source = Path(__file__).with_name("product.c").read_text(encoding="utf-8") + generator.dump()
    except RuntimeError:
        source = "#error"
    if "#error" in source:  # as CasADi marks what it has no code for
        _say("The model holds a part that cannot be turned into C, so steps are slower.")
        return function
    for command in commands:
        try:
            if command not in _distrusted:
                return _load(function, source, command)
        except _WrongCodeError:
            _distrusted.add(command)
        except (OSError, RuntimeError, subprocess.SubprocessError):
            continue
    if wrong := next((command for command in commands if command in _distrusted), None):
        cause = f"The C compiler {shlex.join(wrong)} gave code that disagrees with the interpreter"
        _say(f"{cause}. That code is not used, so steps are slower: name another compiler in POLYMPC_COMPILER.")
    else:
        _say(f"The C compiler {commands[0][0]} did not work, so steps are slower: {_REMEDY}.")
    return function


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


def _flags(source: str, command: tuple[str, ...]) -> list[str]:
    # No -ffast-math: the solvers find failures by their NaNs.
    level = next(level for most, level in _LEVELS.items() if len(source) < most)
    flags = [level, "-fno-math-errno", "-fPIC", "-shared"]
    flags.append("-fno-tree-slp-vectorize")  # packing scalar code into vectors made it slower, and slow to compile
    if platform.machine().lower() in ("x86_64", "amd64"):
        # With AVX-512, or merely tuned for it, gcc 12.2 miscopies constants like [1, 1, 0, 0, 0] (its bug 108599).
        flags += ["-march=native", "-mno-avx512f"]
        if "Free Software Foundation" in _version(*command):  # zig refuses this flag
            flags.append("-mtune=generic")
    return flags


def _load(function: ca.Function, source: str, command: tuple[str, ...]) -> ca.Function:
    flags = _flags(source, command)

    def build(*more: str) -> bytes:
        with tempfile.TemporaryDirectory() as folder:
            (Path(folder) / "kernel.c").write_text(source, encoding="utf-8")
            arguments = [*command, *flags, *more, "kernel.c", "-o", "kernel.so", "-lm"]
            subprocess.run(arguments, cwd=folder, check=True, capture_output=True, stdin=subprocess.DEVNULL)
            return (Path(folder) / "kernel.so").read_bytes()

    def check(library: Path) -> None:
        if not agrees(ca.external(function.name(), str(library)), function):
            raise _WrongCodeError

    recipe = "\0".join(["checked", source, *command, _version(*command), *flags, _processor()])
    key = hashlib.sha256(recipe.encode()).hexdigest()[:32]
    try:
        library = cache.library(key, build, check)
    except _WrongCodeError:  # perhaps only because a * b + c is rounded once, and in the interpreter twice
        library = cache.library(key, functools.partial(build, "-ffp-contract=off"), check)
    return ca.external(function.name(), str(library))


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
