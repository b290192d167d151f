"""Byte counts as people write them."""

from numbers import Integral

from gnrfm_scale.errors import InputError


def human(n_bytes: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if n_bytes < 999.5:
            return f"{n_bytes:.3g} {unit}"
        n_bytes /= 1000
    return f"{n_bytes:.3g} TB"


def parse_size(size: str | int) -> int:
    from dask.utils import parse_bytes

    try:
        has_digits = isinstance(size, str) and any(map(str.isdigit, size))
        count = parse_bytes(size) if has_digits or isinstance(size, Integral | float) else 0
    except (ValueError, OverflowError):
        count = 0
    if count <= 0:
        raise InputError(f"A memory limit is a size such as 2GB or 500MB, not {size!r}.")
    return count
