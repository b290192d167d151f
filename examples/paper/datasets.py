"""The paper's four real data sets, from their original files or from .npz copies.

Files are looked for at any depth under one folder, originals first. docs/paper.md lists them.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.io

from gnrfm_scale.errors import InputError, require

_FACE_SIZE = (32, 32)


class MissingDataError(InputError):
    """The folder does not hold this data set."""


@dataclass(frozen=True)
class Labelled:
    #: Samples in rows.
    X: np.ndarray
    labels: np.ndarray
    #: How this differs from what the paper used.
    caveat: str = ""

    @property
    def n_classes(self) -> int:
        return len(np.unique(self.labels))


def hopkins155(folder: Path | None) -> list[Labelled]:
    """Each sequence's tracked points, as (x, y, 1) for every frame."""
    paths = _find(folder, "*_truth.mat", "hopkins155.npz")
    if paths[0].suffix == ".mat":
        return [_tracks(path) for path in paths]
    with np.load(paths[0]) as arrays:
        names = sorted(key.removesuffix("__X") for key in arrays if key.endswith("__X"))
        return [_labelled(arrays[f"{name}__X"], arrays[f"{name}__y"]) for name in names]


def har(folder: Path | None) -> Labelled:
    path = _find(folder, "X_train.txt", "har_recomputed.npz")[0]
    if path.suffix == ".npz":
        return _from_npz(path, "HAR (features recomputed)")
    root, parts = path.parent.parent, ("train", "test")
    X, labels = (
        np.concatenate([np.loadtxt(_find(root, f"{name}_{part}.txt")[0]) for part in parts])
        for name in ("X", "y")
    )
    return _labelled(X, labels)


def yale_b(folder: Path | None) -> Labelled:
    """Pixels from 0 to 255."""
    images = "yaleB*_P00A*.pgm"  # not the "_P00_Ambient" ones, which show no face
    paths = _find(folder, "YaleB_32x32.mat", images, "yaleb10_48x42.npz", "yaleb_32x32.npz")
    if paths[0].suffix != ".pgm":
        return _faces(paths[0])
    pillow = require("PIL.Image", "report", "Reading PGM images")
    rows = []
    for path in paths:
        with pillow.open(path) as image:
            rows.append(np.ravel(image.resize(_FACE_SIZE, pillow.Resampling.BICUBIC)))
    return _labelled(np.array(rows), np.array([path.name.partition("_")[0] for path in paths]))


def pie(folder: Path | None) -> Labelled:
    """Pixels from 0 to 255."""
    return _faces(_find(folder, "PIE_32x32.mat", "pie10_32x32.npz")[0])


def first_subjects(faces: Labelled, count: int, n_components: int) -> Labelled:
    """Pixels scaled to 0..1, then projected by PCA. Centring would make the subspaces affine."""
    if faces.n_classes < count:
        raise MissingDataError(f"{count} subjects are needed, and the data has {faces.n_classes}")
    chosen = np.isin(faces.labels, np.unique(faces.labels)[:count])
    X = faces.X[chosen] / 255
    directions = np.linalg.svd(X, full_matrices=False)[2][:n_components]
    return Labelled(X @ directions.T, faces.labels[chosen], faces.caveat)


def _find(folder: Path | None, *patterns: str) -> list[Path]:
    """The files that match the first pattern that any file matches."""
    if folder is None:
        raise MissingDataError("no data folder; set --data or GNRFM_DATA")
    for pattern in patterns:
        # Archives made on macOS carry a "._" twin of every file.
        if paths := sorted(path for path in folder.rglob(pattern) if path.name[0] != "."):
            return paths
    raise MissingDataError(f"the data folder has no {' or '.join(patterns)}")


def _tracks(path: Path) -> Labelled:
    variables = scipy.io.loadmat(path)
    points = variables["x"].transpose(1, 2, 0)  # stored as 3 × points × frames
    return _labelled(points.reshape(len(points), -1), variables["s"])


def _faces(path: Path) -> Labelled:
    if path.suffix == ".npz":
        return _from_npz(path, "48 × 42 images" if "48x42" in path.name else "")
    variables = scipy.io.loadmat(path)
    return _labelled(variables["fea"], variables["gnd"])


def _from_npz(path: Path, caveat: str) -> Labelled:
    with np.load(path) as arrays:
        return _labelled(arrays["X"], arrays["y"], caveat)


def _labelled(X: np.ndarray, labels: np.ndarray, caveat: str = "") -> Labelled:
    if len(X) != labels.size:
        raise InputError(f"A data set has {len(X)} samples but {labels.size} labels.")
    return Labelled(X.astype(np.float64), labels.ravel(), caveat)
