"""Runs programs as a user would: in a process and a folder of their own, with `cosim` on the path."""

import os
import shlex
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

ROOT = Path(__file__).parents[1]
COSIM = (sys.executable, "-m", "cosim")


def run(*command: str | Path, folder: Path, timeout: float = 900, **variables: str) -> subprocess.CompletedProcess[str]:
    """Whatever the program leaves running in the background is ended with it."""
    with tempfile.TemporaryDirectory() as scratch:
        launcher, out, err = (Path(scratch, name) for name in ("cosim", "out", "err"))
        launcher.write_text(f'#!/bin/sh\nexec {shlex.join(COSIM)} "$@"\n')
        launcher.chmod(0o755)
        path = os.pathsep.join([str(Path(sys.executable).parent), scratch, os.environ["PATH"]])
        environment = os.environ | {"PATH": path, "PYTHONPATH": str(ROOT)} | variables
        with out.open("wb") as stdout, err.open("wb") as stderr:
            streams = {"stdin": subprocess.DEVNULL, "stdout": stdout, "stderr": stderr}
            process = subprocess.Popen(command, cwd=folder, env=environment, start_new_session=True, **streams)
            try:
                process.wait(timeout)
            finally:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
                process.wait()
        return subprocess.CompletedProcess(command, process.returncode, out.read_text("utf-8"), err.read_text("utf-8"))
