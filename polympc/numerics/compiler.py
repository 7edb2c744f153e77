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

_REMEDY = "install gcc or clang, or run `pip install ziglang`"
_NEED_CASADI = r"\w+Interface|CallbackInternal|Newton|ImplicitToNlp|RungeKutta|Collocation"  # kinds of function
# By the source's length. On long straight code, the higher levels take minutes and gain little.
_LEVELS = {100_000: "-O3", 250_000: "-O2", 1_500_000: "-O1", math.inf: "-O0"}


def compiled(function: ca.Function) -> ca.Function:
    """The same function, compiled if possible. Its code is built once and then taken from the cache."""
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
            return _load(function.name(), source, command)
        except (OSError, RuntimeError, subprocess.SubprocessError):
            continue
    _say(f"The C compiler {commands[0][0]} did not work, so steps are slower: {_REMEDY}.")
    return function


def _without_code(function: ca.Function) -> ca.Function | None:
    """A solver or a Python callback that it calls, which would need CasADi's library."""
    found = [each for each in function.find_functions() if re.fullmatch(_NEED_CASADI, each.class_name())]
    return min(found, key=lambda each: len(each.name()), default=None)  # and not one of its derivatives


def _commands(choice: str) -> list[list[str]]:
    """The compilers to try, best first."""
    named = [choice] if choice else [os.environ.get("CC", ""), "cc", "gcc", "clang"]
    found = []
    for name in filter(None, named):
        words = [name] if shutil.which(name) or name.count("'") % 2 or name.count('"') % 2 else shlex.split(name)
        if words and (program := shutil.which(words[0])):
            found.append([program, *words[1:]])
    if choice in ("", "zig") and importlib.util.find_spec("ziglang"):
        found.append([sys.executable, "-m", "ziglang", "cc"])
    return found


def _load(name: str, source: str, command: list[str]) -> ca.Function:
    # No -ffast-math: the solvers find failures by their NaNs.
    level = next(level for most, level in _LEVELS.items() if len(source) < most)
    flags = [level, "-fno-math-errno", "-fPIC", "-shared"]
    flags.append("-fno-tree-slp-vectorize")  # packing scalar code into vectors made it slower, and slow to compile
    if platform.machine().lower() in ("x86_64", "amd64"):
        flags += ["-march=native", "-mno-avx512f"]  # with AVX-512, gcc 12.2 miscopies constants like [1, ..., 1, 0]

    def build() -> bytes:
        with tempfile.TemporaryDirectory() as folder:
            (Path(folder) / "kernel.c").write_text(source, encoding="utf-8")
            arguments = [*command, *flags, "kernel.c", "-o", "kernel.so", "-lm"]
            subprocess.run(arguments, cwd=folder, check=True, capture_output=True, stdin=subprocess.DEVNULL)
            return (Path(folder) / "kernel.so").read_bytes()

    key = hashlib.sha256("\0".join([source, *command, _version(*command), *flags, _processor()]).encode())
    return ca.external(name, str(cache.library(key.hexdigest()[:32], build)))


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
