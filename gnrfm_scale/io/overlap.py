"""Whether two places lie in one another, by the rules of the platform or the server."""

import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from fnmatch import fnmatchcase

from fsspec.registry import known_implementations


def overlap(name: str, other: str, exists: Callable[[str], bool]) -> bool:
    """`other` is a glob unless something `exists` under that very name."""
    name, other = _innermost(name), _innermost(other)
    ours, theirs = _parts(name), _parts(other)
    if all(a == b for a, b in zip(ours, theirs, strict=False)):
        return True
    if "://" not in name + other and (_lies_in(name, other) or _lies_in(other, name)):
        return True
    return _matches(ours, theirs) and not exists(other)


def _innermost(place: str) -> str:
    """The storage under a chain such as simplecache::s3://bucket/data."""
    if "://" not in place:
        return place
    links = place.split("::")
    # An IPv6 address has two colons as well.
    return place if "]" in links[-1].partition("/")[0] else links[-1].removeprefix("file://")


def _parts(place: str) -> list[str]:
    if "://" not in place:
        path = os.path.normcase(os.path.realpath(place))
        return path.rstrip(os.path.sep).split(os.path.sep)
    scheme, _, path = place.partition("://")
    # s3 and s3a are one storage, as are gs and gcs.
    kind = known_implementations.get(scheme, {}).get("class", scheme)
    return [kind, *filter(None, path.split("/"))]


def _matches(parts: list[str], patterns: list[str]) -> bool:
    if not (parts and patterns):
        return True
    if patterns[0] == "**" and len(patterns) > 1 and len(parts) > 1:
        return _matches(parts, patterns[1:]) or (
            _matches(parts[1:], patterns[1:]) or (len(parts) > 2 and _matches(parts[1:], patterns))
        )
    is_same = parts[0] == patterns[0] or fnmatchcase(parts[0], patterns[0])
    return is_same and _matches(parts[1:], patterns[1:])


def _lies_in(path: str, folder: str) -> bool:
    """Asks the file system, which knows of mounts, hard links and whether case matters."""
    for above in lineage(os.path.realpath(path)):
        with suppress(OSError, ValueError):
            # Some network drives give every file the number 0.
            if os.path.samefile(above, folder) and os.stat(above).st_ino:
                return True
    return False


def lineage(path: str) -> Iterator[str]:
    """An absolute path and each folder above it, up to the root or the drive."""
    yield path
    while path != (path := os.path.dirname(path)):
        yield path
