"""Which features of a sample make a small picture of it."""

import math
from collections.abc import Sequence

import numpy as np

_SHORTEST_SIDE, _LONGEST_SIDE = 8, 64
_CHANNELS = (1, 3, 4)
_LEAST_CORRELATION = 0.2
_MOST_CHECKED = 500


def pixels_of(n_features: int, sample_shape: Sequence[int] | None) -> np.ndarray | None:
    """Feature indices as height × width (× 3 for colour), or None. Large images are subsampled.

    With no `sample_shape` a square is a guess, which `look_like_pictures` must confirm.
    """
    side = math.isqrt(n_features)
    if not sample_shape and (side**2 != n_features or side < _SHORTEST_SIDE):
        return None
    shape = tuple(sample_shape or (side, side))
    if math.prod(shape) != n_features:
        return None
    pixels = np.arange(n_features).reshape(shape).squeeze()
    if pixels.ndim == 3 and pixels.shape[2] not in _CHANNELS:
        pixels = np.moveaxis(pixels, 0, 2)
    if pixels.ndim == 3 and pixels.shape[2] in _CHANNELS:
        pixels = pixels[:, :, :3]
    elif pixels.ndim != 2:
        return None
    step = -(-max(pixels.shape[:2]) // _LONGEST_SIDE)
    return np.ascontiguousarray(pixels[::step, ::step])


@np.errstate(all="ignore")
def look_like_pictures(pictures: np.ndarray) -> bool:
    """Whether a pixel varies with the one below it, and more so than with one half a row on.

    Neighbours in a spectrum are correlated too, but there the correlation only falls with distance.
    """
    values = pictures[:: 1 + len(pictures) // _MOST_CHECKED].astype(np.float64)
    if len(values) < 2 or values.min() < 0:
        return False
    values -= values.mean(axis=0)
    values -= values.mean(axis=(1, 2), keepdims=True)
    flat = values.reshape(len(values), -1)
    side = values.shape[2]
    own, halfway, below = ((flat * np.roll(flat, lag, 1)).mean() for lag in (0, side // 2, side))
    return bool(below - max(halfway, 0) > _LEAST_CORRELATION * own)
