"""Names as users give them, for samples or for clusters, and what is wrong with them."""

import unicodedata
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from gnrfm_scale.errors import DataWarning, InputError

_SHOWN_NAMES = 6


def name_text(value: Any) -> str:
    """A name as text. None, NaN and pandas' NA are no name, and give ""."""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, str):
        return value.encode(errors="replace").decode()
    if isinstance(value, float | np.floating) and value.is_integer():
        return str(int(value))  # A column of whole numbers with gaps comes as floats.
    return "" if str(value) in ("None", "nan", "<NA>", "NaT") else str(value)


def stripped(names: Iterable[Any]) -> list[str]:
    """The names as text without outer blanks, with a warning if that makes two of them one."""
    texts = list(map(name_text, names))
    if alike := _alike(filter(str.strip, texts), str.strip):
        doubt = f"Some names differ only in outer blanks, and are taken as one: {alike}."
        warnings.warn(doubt, DataWarning, stacklevel=2)
    return [text.strip() for text in texts]


def warn_of_like_names(names: Iterable[str]) -> None:
    if alike := _alike(names, lambda name: unicodedata.normalize("NFKC", name).casefold()):
        doubt = (
            f"Some names differ only in case, and each is a cluster of its own: {alike}. If they "
            "mean the same, spell them alike."
        )
        warnings.warn(doubt, DataWarning, stacklevel=2)


def _alike(names: Iterable[str], key: Callable[[str], str]) -> str:
    """In words, the first few sets of different names that have one key."""
    forms: dict[str, list[str]] = {}
    for name in dict.fromkeys(names):
        forms.setdefault(key(name), []).append(name)
    sets = [" and ".join(map(repr, it)) for it in forms.values() if len(it) > 1]
    return "; ".join(sets[:_SHOWN_NAMES])


def one_name_each(
    samples: Sequence[Any], names: Sequence[str], place: Callable[[int], str]
) -> dict[Any, int]:
    """For each sample that has a name, the number of its first answer. `place` names an answer."""
    firsts: dict[Any, int] = {}
    for number, (sample, name) in enumerate(zip(samples, names, strict=True)):
        if name and names[first := firsts.setdefault(sample, number)] != name:
            raise InputError(
                f"The sample {sample!r} has two names: {names[first]!r} in {place(first)}, and "
                f"{name!r} in {place(number)}. Keep one."
            )
    return firsts


def given_answers(rows: Any, names: Any, n_samples: int) -> dict[int, str]:
    """From the arguments of `teach`: the name for each position."""
    if isinstance(names, str | bytes) or not hasattr(names, "__iter__"):
        raise InputError(f"The names are one for each row, such as [{names!r}].")
    positions = np.asarray(rows)
    if positions.ndim != 1 or (positions.size and positions.dtype.kind not in "iu"):
        raise InputError(
            "The rows are a list of the samples' positions, as `sample` gives them, not an array "
            f"of {positions.dtype.name} with shape {positions.shape}."
        )
    # A dask array would be computed again for each name.
    listed = np.asarray(names) if hasattr(names, "__array__") else np.array(list(names), object)
    if listed.shape != positions.shape:
        raise InputError(f"There are {len(positions):,} rows, but names of shape {listed.shape}.")
    texts = stripped(listed.tolist())
    for number in np.flatnonzero((positions < 0) | (positions >= n_samples))[:1]:
        raise InputError(
            f"rows[{number}] is {positions[number]}, but the samples' positions run from 0 to "
            f"{n_samples - 1}."
        )
    firsts = one_name_each(positions.tolist(), texts, "rows[{}]".format)
    return {row: texts[number] for row, number in firsts.items()}
