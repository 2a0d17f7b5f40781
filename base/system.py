"""What differs between POSIX systems and Windows: locks, syncs, renames and process groups."""

import errno
import os
import signal
import subprocess
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from .errors import InputError

_LOCK_FILE = ".peeropt-lock"
_RETRY_SECONDS = 0.05
_MOST_RETRIES = 40
# What a file system that cannot sync a folder says, as opposed to a disk that fails.
_CANNOT_SYNC = (errno.EACCES, errno.EPERM, errno.EBADF, errno.EINVAL, errno.ENOTSUP, errno.ENOSYS)


def is_posix() -> bool:
    return hasattr(signal, "SIGKILL")


def require_posix(what: str, instead: str = "") -> None:
    if not is_posix():
        raise InputError(
            f"{what} does not work on Windows, which lacks POSIX signals and processes; {instead}"
            "install peeropt in WSL, the Windows Subsystem for Linux, which `wsl --install` sets up"
        )


def sync_folder(folder: Path) -> None:
    """A new name in a folder outlives a power cut only after this."""
    if not is_posix():
        return
    try:
        with _opened(folder, os.O_RDONLY) as handle:
            os.fsync(handle)
    except OSError as error:
        if error.errno not in _CANNOT_SYNC:
            raise


def make_folder(folder: Path, durable: bool = True, mode: int = 0o777) -> None:
    new = [each for each in (folder, *folder.parents) if not each.exists()] if not folder.is_dir() else []
    folder.mkdir(mode, parents=True, exist_ok=True)
    for each in new if durable else ():
        sync_folder(each.parent)


def when_not_in_use(change: Callable[[], object]) -> None:
    """Windows will not replace or delete a file that is open, and virus scanners open every new one for a moment."""
    for _ in range(0 if is_posix() else _MOST_RETRIES):
        with suppress(PermissionError):
            change()
            return
        time.sleep(_RETRY_SECONDS)
    change()


@contextmanager
def locked(path: Path, wait: bool) -> Iterator[None]:
    """Hold a folder, or a file made for this, against other processes. A lock ends with its process.

    Raises BlockingIOError if another holds it, unless told to wait. Some network file systems have no locks, and work
    on them goes ahead without.
    """
    with ExitStack() as stack:
        if path.is_dir() and not is_posix():
            # Windows cannot open a folder. Nor can it delete the file that stands in while another process has it.
            path = path / _LOCK_FILE
            stack.callback(_remove_if_unused, path)
        handle = stack.enter_context(_opened(path, os.O_RDONLY if path.is_dir() else os.O_RDWR | os.O_CREAT))
        while not _try_lock(handle, stack):
            if not wait:
                raise BlockingIOError(errno.EAGAIN, "another process holds it")
            time.sleep(_RETRY_SECONDS)
        yield


def _try_lock(handle: int, stack: ExitStack) -> bool:
    try:
        if is_posix():
            import fcntl

            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        else:
            msvcrt = import_module("msvcrt")
            msvcrt.locking(handle, msvcrt.LK_NBLCK, 1)
            # Windows may take its time over a lock that is only closed.
            stack.callback(msvcrt.locking, handle, msvcrt.LK_UNLCK, 1)
    except (ImportError, OSError) as error:
        return not isinstance(error, BlockingIOError if is_posix() else PermissionError)
    return True


def _remove_if_unused(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


@contextmanager
def _opened(path: Path, flags: int) -> Iterator[int]:
    handle = os.open(path, flags, 0o666)
    try:
        yield handle
    finally:
        os.close(handle)


def with_one_thread() -> dict[str, str]:
    """The environment of a child that shares the cores with others, and so is to start no BLAS threads."""
    return os.environ | {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}


def own_group() -> dict[str, Any]:
    """Arguments of Popen for a child that the terminal's Ctrl-C does not reach."""
    if is_posix():
        return {"process_group": 0}
    return {"creationflags": getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)}


@contextmanager
def suspended_together(children: Callable[[], Iterable["subprocess.Popen[bytes]"]]) -> Iterator[None]:
    """Pass Ctrl-Z and `fg` on to children in groups of their own. Where the signal is not ours to take, they run on."""
    ours = is_posix() and threading.current_thread() is threading.main_thread()
    if not ours or signal.getsignal(signal.SIGTSTP) != signal.SIG_DFL:
        yield
        return

    def tell(number: int) -> None:
        for child in children():
            if child.returncode is None:
                with suppress(ProcessLookupError, PermissionError):
                    os.killpg(child.pid, number)

    def suspend(number: int, frame: object) -> None:
        tell(signal.SIGSTOP)
        signal.signal(number, signal.SIG_DFL)
        try:
            signal.raise_signal(number)
        finally:
            signal.signal(number, suspend)
            tell(signal.SIGCONT)

    signal.signal(signal.SIGTSTP, suspend)
    try:
        yield
    finally:
        signal.signal(signal.SIGTSTP, signal.SIG_DFL)
