"""Sorts what a format's library raises into bad input and faults worth a retry."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager

from gnrfm_scale.errors import GNRFMError, InputError, TransientError
from gnrfm_scale.io.location import redact

_NETWORK_PACKAGES = {"aiobotocore", "aiohttp", "azure", "botocore", "gcsfs", "requests", "urllib3"}
_WRONG_PATH = (FileNotFoundError, PermissionError, IsADirectoryError, NotADirectoryError)


@contextmanager
def reading(place: str) -> Iterator[None]:
    """Name the place in any failure. Decoders raise all kinds of errors on damaged bytes."""
    try:
        yield
    except (GNRFMError, MemoryError, Warning):
        raise
    except Exception as error:
        if _is_transient(error):
            raise TransientError(f"Reading {place} failed: {_describe(error)}") from None
        if isinstance(error, _WRONG_PATH) or _is_refused_access(error):
            raise InputError(f"Cannot read {place}: {_describe(error)}") from None
        raise InputError(
            f"Cannot read {place}, which is damaged or not in the expected format: "
            f"{_describe(error)}"
        ) from None


@contextmanager
def writing(place: object) -> Iterator[None]:
    """Name the place in any failure of the storage."""
    try:
        yield
    except Exception as error:
        if not isinstance(error, OSError) and not _is_from_network(error):
            raise
        message = f"Cannot write {place}: {_describe(error)}"
        if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise TransientError(f"{message}. Free some space, then run again.") from None
        raise (TransientError if _is_transient(error) else InputError)(message) from None


def _describe(error: Exception) -> str:
    return redact(str(error)) or type(error).__name__


def _is_from_network(error: Exception) -> bool:
    return type(error).__module__.partition(".")[0] in _NETWORK_PACKAGES


def _is_refused_access(error: Exception) -> bool:
    return "Credentials" in type(error).__name__ or getattr(error, "status", None) in (401, 403)


def _is_transient(error: Exception) -> bool:
    if isinstance(error, (*_WRONG_PATH, FileExistsError)) or _is_refused_access(error):
        return False
    if isinstance(error, ConnectionError | TimeoutError) or _is_from_network(error):
        return True
    # Decoders report damage as an OSError with no errno, or seek to an invalid offset.
    return isinstance(error, OSError) and error.errno not in (None, errno.EINVAL, errno.EROFS)
