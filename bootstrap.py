#!/usr/bin/env python3
"""Run a command in the project's own environment, .venv, which is made on first use.

python3 bootstrap.py polympc run mma_tracking
python3 bootstrap.py pytest
"""

import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PROGRAMS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")


def install() -> None:
    """Nothing to do while the checkout and its requirements are where and as they were."""
    stamp, wanted = ENVIRONMENT / "installed-from", str(ROOT).encode() + (ROOT / "pyproject.toml").read_bytes()
    if stamp.exists() and stamp.read_bytes() == wanted:
        return
    print("Installing into .venv; this takes a minute or two, once.", file=sys.stderr)
    venv.create(ENVIRONMENT, with_pip=True, symlinks=os.name != "nt")
    pip = [str(PROGRAMS / "python"), "-m", "pip", "install", "--disable-pip-version-check", "-e", f"{ROOT}[test]"]
    run = subprocess.run(pip, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, errors="replace")
    if run.returncode:
        sys.exit(f"{run.stdout}\nThe installation failed; pip's reason is above.")
    # pip does this for an ordinary installation. Without it, a Python that may not write bytecode starts slowly.
    subprocess.run([str(PROGRAMS / "python"), "-m", "compileall", "-q", str(ROOT / "polympc")], check=False)
    stamp.write_bytes(wanted)


def main() -> int:
    if sys.version_info < (3, 11):  # noqa: UP036 (this is the check that makes it so)
        sys.exit("polympc needs Python 3.11 or later.")
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    install()
    path = os.pathsep.join([str(PROGRAMS), os.environ.get("PATH", "")])
    program = shutil.which(sys.argv[1], path=path) or sys.exit(f"There is no command {sys.argv[1]}.")
    try:
        return subprocess.run([program, *sys.argv[2:]], env=os.environ | {"PATH": path}).returncode
    except KeyboardInterrupt:
        return 130


if __name__ == "__main__":
    sys.exit(main())
