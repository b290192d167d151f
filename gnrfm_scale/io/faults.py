"""Sorts what storage and format libraries raise into wrong input and faults worth a retry."""

import errno
import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from gnrfm_scale.errors import GNRFMError, InputError, TransientError

# Object-store clients raise their own types for a refused login or a dead endpoint.
_NETWORK_PACKAGES = {
    *("aiobotocore", "aiohttp", "azure", "botocore", "fsspec"),
    *("gcsfs", "google", "paramiko", "requests", "s3fs", "urllib3"),
}
_WRONG_PATH = (FileNotFoundError, FileExistsError, IsADirectoryError, NotADirectoryError)
_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class StoredDataError(InputError):
    """A place cannot be used until somebody repairs it. The job itself is sound."""


def redact(text: str) -> str:
    """Remove the user, password and query string from every URL in the text."""
    text = re.sub(r"(?<=://)[^/\s]*@", "", text)
    return re.sub(r"(://[^\s?]*)\?[\w.-]+=[^\s'\"]*", r"\1", text)


def reading(place: object) -> AbstractContextManager[None]:
    """Name the place in any failure. Decoders raise all kinds of errors on damaged bytes."""
    return storage_faults(f"read {place}", decodes=True)


def writing(place: object) -> AbstractContextManager[None]:
    return storage_faults(f"write {place}")


@contextmanager
def storage_faults(action: str, decodes: bool = False) -> Iterator[None]:
    """Turn a storage failure into a message that names the action, the cause and the remedy."""
    try:
        yield
    except (GNRFMError, MemoryError, Warning):
        raise
    except Exception as error:
        cause = redact(getattr(error, "strerror", None) or str(error)).rstrip(".")
        cause = cause or type(error).__name__
        if remedy := _remedy(error, decodes):
            kind, advice = remedy
            raise kind(f"Cannot {action}: {cause}. {advice}.") from None
        if not decodes:
            raise
        raise StoredDataError(
            f"Cannot {action}, which is damaged or not in the expected format: {cause}."
        ) from None


def _remedy(error: Exception, decodes: bool) -> tuple[type[GNRFMError], str] | None:
    """The error to raise and the advice to give, or None if the storage is not to blame."""
    number = getattr(error, "errno", None)
    if number in _FULL:
        return TransientError, "Free some space, then run again"
    if isinstance(error, FileNotFoundError) and error.filename and not decodes:
        return TransientError, "Check that nothing deletes its folder, then run again"
    if isinstance(error, _WRONG_PATH) or _is_refused(error) or number == errno.EROFS:
        return StoredDataError, "Check the path and your access to it"
    if _is_wrong_option(error):
        return StoredDataError, "Check the URL and the storage options"
    is_network = type(error).__module__.partition(".")[0] in _NETWORK_PACKAGES
    is_network |= isinstance(error, ConnectionError | TimeoutError)
    # Decoders report damage as an OSError with no errno, or seek to an invalid offset.
    is_damage = decodes and number in (None, errno.EINVAL)
    if is_network or (isinstance(error, OSError) and not is_damage):
        return TransientError, "Check the storage, then run again"
    return None


def _is_refused(error: Exception) -> bool:
    return (
        isinstance(error, PermissionError)
        or any(
            word in type(error).__name__ for word in ("Credentials", "Authentication", "HostKey")
        )
        or getattr(error, "status", None) in (401, 403)
    )


def _is_wrong_option(error: Exception) -> bool:
    """fsspec hands options on to the store's client, which looks at them on first use."""
    is_unknown = isinstance(error, TypeError) and "unexpected keyword" in str(error)
    is_malformed = isinstance(error, ValueError) and "Invalid endpoint" in str(error)
    return is_unknown or is_malformed or type(error).__name__ == "ParamValidationError"
