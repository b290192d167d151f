"""One job at a time per output."""

import json
import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import psutil
from filelock import FileLock, Timeout

from gnrfm_scale.engine.scratch import write_whole
from gnrfm_scale.errors import GNRFMError, InputError, TransientError
from gnrfm_scale.io.location import Location, storage_faults

_RENEW_SECONDS = 15
_EXPIRY_SECONDS = 120


@contextmanager
def exclusive(output: Location) -> Iterator[None]:
    """Hold OUTPUT.lock. A holder that was killed does not block the next job."""
    hold = _hold_file_lock if output.is_local else _hold_lease
    with hold(output, output.with_suffix(".lock")):
        yield


def _busy(output: Location, detail: str = "") -> TransientError:
    return TransientError(
        f"Another job is writing {output}{detail}. Wait for it to end, or choose another output."
    )


def _not_ours(place: Location) -> InputError:
    return InputError(f"{place} is in the way and is not our lock. Move it, or rename the output.")


@contextmanager
def _hold_file_lock(output: Location, place: Location) -> Iterator[None]:
    lock = FileLock(place.path, timeout=0)
    with storage_faults(f"lock {output}"):
        if os.path.exists(place.path) and os.path.getsize(place.path):
            raise _not_ours(place)
        try:
            lock.acquire()
        except Timeout:
            raise _busy(output) from None
    try:
        yield
    finally:
        with suppress(OSError):
            os.remove(place.path)
        lock.release()


@contextmanager
def _hold_lease(output: Location, place: Location) -> Iterator[None]:
    """Object stores have no locks, so the holder keeps renewing a small file."""
    me = {"host": socket.gethostname(), "pid": os.getpid(), "born": psutil.Process().create_time()}

    def lease() -> bytes:
        return json.dumps({**me, "renewed": time.time()}).encode()

    with storage_faults(f"lock {output}"):
        with suppress(FileNotFoundError):
            try:
                holder = json.loads(place.fs.cat_file(place.path))
                alive = _is_alive(holder)
            except (ValueError, KeyError, TypeError):
                raise _not_ours(place) from None
            if alive:
                detail = f" (process {holder['pid']} on {holder['host']}; if that was killed, its "
                raise _busy(output, f"{detail}lock expires within {_EXPIRY_SECONDS} s)")
            place.fs.rm_file(place.path)
        try:
            place.fs.pipe_file(place.path, lease(), mode="create")
        except FileExistsError:
            raise _busy(output) from None

    done = threading.Event()

    def renew() -> None:
        while not done.wait(_RENEW_SECONDS):
            with suppress(GNRFMError):
                write_whole(place, [lease()])

    renewer = threading.Thread(target=renew, daemon=True)
    renewer.start()
    try:
        yield
    finally:
        done.set()
        renewer.join()
        with suppress(GNRFMError):
            place.remove()


def _is_alive(holder: dict[str, Any]) -> bool:
    if holder["host"] != socket.gethostname():
        return time.time() - holder["renewed"] < _EXPIRY_SECONDS
    try:
        process = psutil.Process(holder["pid"])
        same = abs(process.create_time() - holder["born"]) < 2
        return same and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
