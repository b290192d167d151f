"""One job at a time per output.

The holder keeps renewing a small file, which works on any storage. Where the system has file
locks, the holder takes one on that file as well, so that its death shows at once.
"""

import json
import logging
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import Any

from gnrfm_scale.engine.lock_files import LocalLockFile, RemoteLockFile
from gnrfm_scale.engine.processes import is_running, this_kernel, this_process
from gnrfm_scale.errors import GNRFMError, InputError, TransientError
from gnrfm_scale.io.faults import StoredDataError, storage_faults
from gnrfm_scale.io.location import Location

log = logging.getLogger("gnrfm_scale")

Holder = dict[str, Any]

_RENEW_SECONDS = 5.0
_EXPIRY_SECONDS = 120
# Two hosts' clocks may disagree, so a lease that looks old is watched for this many renewals.
_RENEWALS_WATCHED = 2.4


@contextmanager
def exclusive(output: Location) -> Iterator[Callable[[], None]]:
    """Hold OUTPUT.lock. A holder that was killed does not block the next job for good.

    Gives a function that raises if another job has taken the lock since.
    """
    place = output.resolved().with_suffix(".lock")  # a link and its target share one lock
    place.parent.make_folder()
    with _Lease(output, place).held() as confirm:
        yield confirm


@contextmanager
def exclusive_if_allowed(output: Location) -> Iterator[None]:
    """For a command that needs no right to write beside its output."""
    with ExitStack() as stack:
        if not output.is_bucket:
            with suppress(StoredDataError):
                stack.enter_context(exclusive(output))
        yield


class _Lease:
    def __init__(self, output: Location, place: Location) -> None:
        self.output = output
        self.place = place
        self.token = uuid.uuid4().hex
        self.file = (LocalLockFile if place.is_local else RemoteLockFile)(place)

    @contextmanager
    def held(self) -> Iterator[Callable[[], None]]:
        with closing(self.file):
            with storage_faults(f"lock {self.output}"):
                self._take()
            done = threading.Event()
            renewer = threading.Thread(target=self._renew_until, args=(done,), daemon=True)
            renewer.start()
            try:
                yield self._confirm
            finally:
                done.set()
                renewer.join()
                self._release()

    def _take(self) -> None:
        try:
            # We read first, since some storage ignores "only if absent" and would overwrite a lock.
            is_new = self.file.read() is None and self.file.create(self._text)
        except BlockingIOError:
            raise self._busy() from None
        found = self.file.read()
        holder = self._holder_in(found)
        # A request that was applied and then sent again finds its own file in the way.
        if holder.get("token") == self.token:
            return
        if found is None or is_new or self._is_alive(holder, found):
            raise self._busy(holder)
        if self.file.is_locked:
            self.file.write(self._text())
            return
        # Of those who find the holder dead, only one may replace it.
        with _Lease(self.output, self.place.with_suffix(".next")).held():
            if self.file.read() != found:
                raise self._busy()
            self.file.write(self._text())

    def _is_alive(self, holder: Holder, found: bytes) -> bool:
        if self.file.is_locked and not holder:
            return False
        if self.file.is_locked and holder.get("locked"):
            # Some network file systems keep each host's locks to that host.
            return holder.get("kernel") != this_kernel() and self._is_renewed(found)
        if holder and (running := is_running(holder)) is not None:
            return running
        is_recent = time.time() - holder.get("renewed", 0) < _EXPIRY_SECONDS
        return is_recent or self._is_renewed(found)

    def _is_renewed(self, found: bytes) -> bool:
        log.info("checking that the job which left %s has ended", self.place)
        deadline = time.monotonic() + _RENEWALS_WATCHED * _RENEW_SECONDS
        while time.monotonic() < deadline:
            time.sleep(_RENEW_SECONDS / 10)
            if self.file.read() != found:
                return True
        return False

    def _is_ours(self) -> bool:
        with storage_faults(f"lock {self.output}"):
            return self.token.encode() in (self.file.read() or b"")

    def _confirm(self) -> None:
        """A holder that was suspended or cut off for long may have been taken for dead."""
        if not self._is_ours():
            raise TransientError(
                f"This job has lost its lock on {self.output}, so another may be writing it. Wait "
                "for that one to end, then run again."
            )

    def _renew_until(self, done: threading.Event) -> None:
        while not done.wait(_RENEW_SECONDS):
            with suppress(GNRFMError), storage_faults(f"lock {self.output}"):
                self._confirm()
                self.file.write(self._text())

    def _release(self) -> None:
        try:
            if self._is_ours():
                self.file.remove()
        except GNRFMError as error:  # it must not hide the job's own outcome
            log.warning("The lock %s is left behind, and will expire. %s", self.place, error)

    def _text(self) -> bytes:
        lease = {"token": self.token, "locked": self.file.is_locked, "renewed": time.time()}
        return json.dumps(this_process() | lease).encode()

    def _holder_in(self, text: bytes | None) -> Holder:
        """The holder that a lock file names. It is empty if the file has not been filled yet."""
        if not text:
            return {}
        with suppress(ValueError, TypeError, KeyError):
            holder = json.loads(text)
            if holder["token"] and holder["host"] is not None and holder["renewed"] >= 0:
                return holder
        raise InputError(
            f"{self.place} is in the way and is not our lock. Move it, or rename the output."
        )

    def _busy(self, holder: Holder | None = None) -> TransientError:
        detail = ""
        if holder:
            expiry = f"if that was killed, its lock expires within {_EXPIRY_SECONDS} s"
            detail = f" (process {holder.get('pid')} on {holder['host']}; {expiry})"
        return TransientError(
            f"Another job is writing {self.output}{detail}. Wait for it to end, or choose another "
            "output."
        )
