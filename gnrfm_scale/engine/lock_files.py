"""The file that holds a lease: on a file system, or at a URL."""

import errno
import os
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from io import FileIO

from gnrfm_scale.io.location import Location

# Every lease is padded to this size, so that one write replaces the last.
_LEASE_BYTES = 1024


class LocalLockFile:
    """It is changed in place through one descriptor, to which the system's lock belongs."""

    def __init__(self, place: Location) -> None:
        self.place = place
        #: Whether we hold the system's lock on it.
        self.is_locked = False
        self._file: FileIO | None = None
        self._mutex = threading.Lock()

    def read(self) -> bytes | None:
        """None if it is absent or has been replaced. BlockingIOError if another has locked it."""
        with self._mutex, suppress(FileNotFoundError):
            file = self._file or self._open("r+")
            if os.path.samestat(os.fstat(file.fileno()), os.stat(self.place.path)):
                file.seek(0)
                return file.read(2 * _LEASE_BYTES)
        return None

    def create(self, text: Callable[[], bytes]) -> bool:
        try:
            self._open("x+")
        except FileExistsError:
            return False
        try:
            self.write(text())
        except OSError:
            self.remove()
            raise
        return True

    def write(self, text: bytes) -> None:
        assert self._file
        with self._mutex:
            self._file.seek(0)
            self._file.write(text.ljust(_LEASE_BYTES))
        with suppress(OSError):
            os.fsync(self._file.fileno())  # so that other hosts see it

    def remove(self) -> None:
        if not self.is_locked:  # Windows does not delete an open file
            self.close()
        self.place.remove()

    def close(self) -> None:
        if self._file:
            self._file.close()

    def _open(self, mode: str) -> FileIO:
        self._file = FileIO(self.place.path, mode)
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(self._file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
                self.is_locked = True
            except OSError as error:
                # Any other error means that this file system has no locks.
                if error.errno in (errno.EAGAIN, errno.EWOULDBLOCK, errno.EACCES):
                    raise BlockingIOError from None
        return self._file


class RemoteLockFile:
    is_locked = False

    def __init__(self, place: Location) -> None:
        self.place = place

    def read(self) -> bytes | None:
        with suppress(FileNotFoundError):
            return self.place.fs.cat_file(self.place.path)
        return None

    def create(self, text: Callable[[], bytes]) -> bool:
        try:
            self.place.fs.pipe_file(self.place.path, text(), mode="create")
        except Exception:
            # The file may be another's, or ours from an attempt whose answer was lost.
            if self.read() is None:
                raise
            return False
        return True

    def write(self, text: bytes) -> None:
        self.place.write_whole([text])

    def remove(self) -> None:
        self.place.remove()

    def close(self) -> None:
        """Nothing is held open."""
