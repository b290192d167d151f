"""Deciding whether an earlier run, finished or not, is the same job."""

from typing import Any

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.source import Source
from gnrfm_scale.parameters import Parameters

#: The parameters as given, the input's shape and type, the block size and, once scanned, a digest.
Identity = dict[str, Any]


def identity_of(source: Source, parameters: Parameters, block_size: int | None) -> Identity:
    shape = f"{source.n_samples} x {source.n_features} {source.dtype.name}"
    return {"parameters": parameters.as_dict(), "shape": shape, "block_size": block_size}


def changes(before: Identity, now: Identity) -> list[str]:
    """In words. What `now` does not know yet is not compared."""
    found = [
        f"{name} was {value!r} and is now {now['parameters'].get(name)!r}"
        for name, value in before["parameters"].items()
        if value != now["parameters"].get(name)
    ]
    if now["block_size"] not in (None, before["block_size"]):
        found.append(f"block_size was {before['block_size']} and is now {now['block_size']}")
    if before["shape"] != now["shape"]:
        found.append(f"the input was {before['shape']} and is now {now['shape']}")
    elif not found and now.get("digest", before["digest"]) != before["digest"]:
        found.append("the input's values have changed")
    return found


def refuse_changes(found: list[str]) -> None:
    if found:
        raise InputError(
            f"Cannot resume: {'; '.join(found)}. Undo that, or start again with --overwrite and "
            "without --resume."
        )
