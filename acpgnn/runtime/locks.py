"""Lock files keep all of a user's runs on a machine apart, whoever started them."""

import contextlib
import itertools
import os
import tempfile
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path

from acpgnn.errors import InputError, UnsupportedSystemError
from acpgnn.runtime.lifetime import usable_cores

try:
    import fcntl
except ImportError:
    raise UnsupportedSystemError(
        "acpgnn needs a POSIX system such as Linux. On Windows, run it in WSL: `wsl --install`"
    ) from None

_POLL_SECONDS = 0.25


@contextlib.contextmanager
def claimed_cores(count: int, cancel: threading.Event) -> Iterator[list[int]]:
    """Wait until `count` cores are free, and hold them."""
    cores, folder = usable_cores(), _folder()
    if count > len(cores):
        raise InputError(f"a run needs {count} cores, and this machine offers {len(cores)}")
    while not cancel.is_set():
        with contextlib.ExitStack() as locks:
            with (folder / "turn").open("a") as turn:
                fcntl.flock(turn, fcntl.LOCK_EX)
                free = (core for core in cores if _lock(folder / str(core), locks))
                held = list(itertools.islice(free, count))
                if len(held) < count:
                    locks.close()
            if len(held) == count:
                yield held
                return
        cancel.wait(_POLL_SECONDS)
    raise InterruptedError


@contextlib.contextmanager
def claimed_gpu(gpus: Sequence[str]) -> Iterator[str | None]:
    """A place on the GPU with the fewest runs; None if there is no GPU."""
    folder = _folder()
    places = ((place, gpu) for place in itertools.count() for gpu in gpus) if gpus else ()
    with contextlib.ExitStack() as locks:
        free = (
            gpu
            for place, gpu in places
            if _lock(folder / f"card-{gpu.replace('/', '-')}-{place}", locks)
        )
        yield next(free, None)


def private_folder(purpose: str) -> Path:
    """A lasting temporary folder. Its name can be guessed, so it must be this user's alone."""
    folder = Path(tempfile.gettempdir()) / f"acpgnn-{purpose}-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid != os.getuid() or status.st_mode & 0o022 or folder.is_symlink():
        raise PermissionError(f"{folder} can be written by another user")
    return folder


@contextlib.contextmanager
def locked(path: Path, wait: bool) -> Iterator[None]:
    """Hold a lock on an existing file. Without `wait`, raises BlockingIOError if another has it.

    Where files cannot be locked, as on some NFS mounts, the block runs without a lock.
    """
    with path.open("rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except BlockingIOError:
            raise
        except OSError:
            pass
        yield


def _folder() -> Path:
    try:
        return private_folder("cores")
    except OSError as error:
        raise InputError(f"cannot claim cores: {error}; set TMPDIR to another folder") from error


def _lock(path: Path, locks: contextlib.ExitStack) -> bool:
    """Only a lock that is won keeps its file open."""
    with contextlib.ExitStack() as attempt:
        try:
            fcntl.flock(attempt.enter_context(path.open("a")), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        locks.push(attempt.pop_all())
    return True
