"""Runs one command under a time limit, and measures its wall time and peak memory."""

import contextlib
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from dataclasses import dataclass

MAXRSS_PER_MEBIBYTE = 1 << 20 if sys.platform == "darwin" else 1 << 10


@dataclass(frozen=True)
class Finished:
    status: int
    timed_out: bool
    output: str
    seconds: float
    mebibytes: float


def run(command: list[str], limit: float) -> Finished:
    """The command gets a process group of its own, so that the limit also ends what a launcher starts."""
    with tempfile.TemporaryFile() as output:
        started = time.perf_counter()
        child = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=output, stderr=subprocess.STDOUT, process_group=0
        )

        def end_group() -> None:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(child.pid, signal.SIGKILL)

        timer = threading.Timer(limit, end_group)
        timer.start()
        try:
            _, status, usage = os.wait4(child.pid, 0)
        except KeyboardInterrupt:
            end_group()
            raise
        finally:
            timer.cancel()
        seconds = time.perf_counter() - started
        child.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        text = output.read().decode(errors="replace")
    return Finished(child.returncode, seconds >= limit, text, seconds, usage.ru_maxrss / MAXRSS_PER_MEBIBYTE)
