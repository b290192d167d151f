"""What looks amiss in a bare array, which has no header to say what its rows and columns are."""

import numpy as np

from gnrfm_scale.io.readers.arrays.stored import PIECE_BYTES
from gnrfm_scale.io.source import Source

_TALL_CHUNK_BYTES = 2**29
_HEAD_SAMPLES = 64
#: Fewer values than this rise steadily by chance.
_LEAST_RUN = 10


def doubts_about(source: Source) -> list[str]:
    sample_bytes = source.n_features * source.dtype.itemsize
    if source.grain > 1 and source.grain * sample_bytes > _TALL_CHUNK_BYTES:
        return [
            f"Each chunk of {source.name} spans {source.grain:,} samples, so reading a smaller "
            "block decodes much that it does not need. If the job is slow, run convert on it first."
        ]
    n_head = min(source.n_samples, _HEAD_SAMPLES, PIECE_BYTES // sample_bytes)
    is_table = source.n_stored is None and not (source.sample_shape or source.grid_shape)
    # No memory limit has been planned for yet.
    if not is_table or n_head < _LEAST_RUN or source.read_overhead > 8 * PIECE_BYTES:
        return []
    with np.errstate(invalid="ignore", over="ignore"):
        head = source.read(0, n_head)
        return _record_numbers(head, source.name) + _axis_rows(head, source.name)


def _record_numbers(head: np.ndarray, name: str) -> list[str]:
    ends = head[:, [0, -1]].astype(float)
    counts = (np.diff(ends, axis=0) == 1).all(axis=0) & (ends[0] % 1 == 0)
    if counts.sum() != 1:
        return []
    column = int(counts.argmax())
    first = int(ends[0, column])
    return [
        f"The {('first', 'last')[column]} feature of {name} counts {first}, {first + 1}, "
        f"{first + 2}, …, like record numbers, and is clustered with the rest. If it is no "
        "measurement, slice it off; gnrfm_scale.read gives any input as a lazy array."
    ]


def _axis_rows(head: np.ndarray, name: str) -> list[str]:
    """Spectra are often saved under their wavelengths, their wavenumbers or both."""
    if head.shape[1] <= _LEAST_RUN:
        return []
    # The corner cell may be a filler, above a column of ids.
    rows = head[:, 1 : 1 + 1000].astype(float)
    steps = np.diff(rows, axis=1)
    is_steady = np.asarray((steps > 0).all(axis=1) | (steps < 0).all(axis=1))
    count = int(is_steady.argmin())
    if not 0 < count <= 3 or is_steady[count:].any():
        return []
    which = "sample" if count == 1 else f"{count} samples"
    return [
        f"The first {which} of {name} only rise{'s' * (count == 1)} or fall{'s' * (count == 1)}, "
        "unlike the others, as an axis of wavelengths or times does. An axis is clustered as a "
        "sample unless you slice it off; gnrfm_scale.read gives any input as a lazy array."
    ]
