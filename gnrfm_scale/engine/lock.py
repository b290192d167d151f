"""One job at a time per output."""

import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import psutil
from filelock import FileLock, Timeout

from gnrfm_scale.errors import GNRFMError, InputError, TransientError
from gnrfm_scale.io.faults import storage_faults
from gnrfm_scale.io.location import Location

_RENEW_SECONDS = 15
_EXPIRY_SECONDS = 120


@contextmanager
def exclusive(output: Location) -> Iterator[Callable[[], None]]:
    """Hold OUTPUT.lock. A holder that was killed does not block the next job.

    Gives a function that raises if another job has taken the lock since.
    """
    place = output.with_suffix(".lock")
    if output.is_local:
        with _hold_file_lock(output, place):
            yield lambda: None  # the kernel keeps it for as long as we live
    else:
        with _Lease(output, place).held() as confirm:
            yield confirm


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
        output.parent.make_folder()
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


class _Lease:
    """Object stores have no locks, so the holder keeps renewing a small file."""

    def __init__(self, output: Location, place: Location) -> None:
        self.output, self.place = output, place
        self.me = {
            "host": socket.gethostname(),
            "pid": os.getpid(),
            "born": psutil.Process().create_time(),
            "token": uuid.uuid4().hex,
        }

    @contextmanager
    def held(self) -> Iterator[Callable[[], None]]:
        self._take()
        done = threading.Event()
        renewer = threading.Thread(target=self._renew_until, args=(done,), daemon=True)
        renewer.start()
        try:
            yield self._confirm
        finally:
            done.set()
            renewer.join()
            with suppress(GNRFMError):
                self._confirm()
                self.place.remove()

    def _take(self) -> None:
        fs, path = self.place.fs, self.place.path
        with storage_faults(f"lock {self.output}"):
            if holder := self._holder():
                if _is_alive(holder):
                    who = f"process {holder['pid']} on {holder['host']}"
                    expiry = f"if that was killed, its lock expires within {_EXPIRY_SECONDS} s"
                    raise _busy(self.output, f" ({who}; {expiry})")
                fs.rm_file(path)
            try:
                fs.pipe_file(path, self._text(), mode="create")
            except FileExistsError:
                raise _busy(self.output) from None

    def _confirm(self) -> None:
        """A holder that was suspended or cut off for long may have been taken for dead."""
        holder = self._holder()
        if holder is None or holder["token"] != self.me["token"]:
            raise TransientError(
                f"This job has lost its lock on {self.output}, so another may be writing it. Wait "
                "for that one to end, then run again."
            )

    def _renew_until(self, done: threading.Event) -> None:
        while not done.wait(_RENEW_SECONDS):
            with suppress(GNRFMError):
                self._confirm()
                self.place.write_whole([self._text()])

    def _holder(self) -> dict[str, Any] | None:
        with storage_faults(f"lock {self.output}"):
            try:
                text = self.place.fs.cat_file(self.place.path)
            except FileNotFoundError:
                return None
        try:
            holder = json.loads(text)
            return {key: holder[key] for key in (*self.me, "renewed")}
        except (ValueError, KeyError, TypeError):
            raise _not_ours(self.place) from None

    def _text(self) -> bytes:
        return json.dumps({**self.me, "renewed": time.time()}).encode()


def _is_alive(holder: dict[str, Any]) -> bool:
    if holder["host"] != socket.gethostname():
        return time.time() - holder["renewed"] < _EXPIRY_SECONDS
    try:
        process = psutil.Process(holder["pid"])
        same = abs(process.create_time() - holder["born"]) < 2
        return same and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
