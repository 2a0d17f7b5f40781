"""A child process that is started again when a signal kills it."""

import signal
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from ...base.process import downtime_left, lift_downtime
from ...base.store import Store
from ...base.system import with_one_thread
from ...transport.frames import Frame, encode
from .jobs import Job, Order

_MOST_RESTARTS_WITHOUT_PROGRESS = 30
# Imports go a tenth faster with no garbage collections between them. A child that is orphaned while stopped gets a
# hang-up and is woken, and must live to tidy up.
_START = (
    "import gc, runpy, signal, sys; gc.set_threshold(50_000); signal.signal(signal.SIGHUP, signal.SIG_IGN); "
    "runpy.run_module(sys.argv[1], run_name='__main__')"
)


class Child:
    """`output` is where its standard output goes; `store` is where an injected crash notes how long it lasts."""

    def __init__(self, label: str, module: str, store: Store, output: int, inherit: tuple[int, ...] = ()) -> None:
        self.label = label
        self.restarts = 0
        self.fruitless_restarts = 0
        self._command = [sys.executable, "-P", "-c", _START, f"peeropt.experiments.runtimes.{module}"]
        self._store = store
        self._output = output
        self._inherit = inherit
        self.backlog: Callable[[], Sequence[Order]] = list
        """The orders that it must be given again after a restart."""
        self._job: Frame = b""
        self._due: float | None = None
        lift_downtime(store)
        self.process = self._start()

    def _start(self) -> "subprocess.Popen[bytes]":
        # A group of its own keeps Ctrl-C for the launcher, and has the kernel wake it if it is orphaned while stopped.
        return subprocess.Popen(
            self._command,
            stdin=subprocess.PIPE,
            stdout=self._output,
            pass_fds=self._inherit,
            env=with_one_thread(),
            process_group=0,
        )

    def assign(self, job: Job) -> None:
        self._job = encode(job)
        self.write(self._job)

    def write(self, frame: Frame) -> None:
        assert self.process.stdin is not None
        with suppress(BrokenPipeError, ValueError):
            self.process.stdin.write(frame)
            self.process.stdin.flush()

    def tend(self, hurry: bool = False) -> int | None:
        """Restart it if that is due. Gives its exit status if it has ended in a way that a restart cannot cure."""
        status = self.process.poll()
        if status is None or status >= 0 or self.fruitless_restarts >= _MOST_RESTARTS_WITHOUT_PROGRESS:
            return status
        if self._due is None:
            self.kill()
            self._due = time.monotonic() + downtime_left(self._store)
        if hurry or time.monotonic() >= self._due:
            self._due = None
            self.restarts += 1
            self.fruitless_restarts += 1
            self.process = self._start()
            for frame in (self._job, *map(encode, self.backlog())):
                self.write(frame)
        return None

    def wake(self) -> None:
        self.process.send_signal(signal.SIGCONT)

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()
        for pipe in (self.process.stdin, self.process.stdout):
            if pipe is not None:
                with suppress(BrokenPipeError):
                    pipe.close()


def describe_exit(label: str, status: int) -> str:
    if status < 0:
        return f"{label} keeps being killed by {signal.Signals(-status).name}; it may be short of memory"
    return f"{label} ended with status {status}; its error is on standard error"
