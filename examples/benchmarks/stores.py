"""The large inputs. Each is made once in --folder, block by block, with its true `labels`."""

import numpy as np
import zarr
from real_sets import load
from scipy.sparse import vstack

from gnrfm_scale.io.location import Location
from gnrfm_scale.synthetic import Subspaces, even_sizes

_CHUNK = 8192


def embeddings(args):
    """Banking77 77 times, each plus Gaussian noise of σ = 0.02."""
    [(X, y)] = load("banking77_minilm", args)

    def block(rows, rng):
        return X[rows % len(X)] + 0.02 * rng.standard_normal((len(rows), X.shape[1]), "f4")

    return _written(args, "embeddings", block, np.tile(y, 77), compressors=None)


def pixels(args):
    """MNIST 15 times, shifted by up to a pixel, each pixel times U(0.8, 1). zarr compresses it."""
    [(X, y)] = load("mnist70k", args)
    framed = np.pad(X.reshape(-1, 28, 28), [(0, 0), (1, 1), (1, 1)])
    shifts = np.lib.stride_tricks.sliding_window_view(framed, (28, 28), axis=(1, 2))

    def block(rows, rng):
        shifted = shifts[rows % len(X), *rng.integers(3, size=(2, len(rows)))].reshape(-1, 784)
        return (shifted * (0.8 + 0.2 * rng.random(shifted.shape, "f4"))).astype(np.uint8)

    return _written(args, "pixels", block, np.tile(y, 15))


def blobs(args, count=1000):
    """500,000 × 128. The centres, and the samples around them, are standard normal."""
    rng, count = np.random.default_rng(1), max(2, count // args.shrink)
    centres = rng.standard_normal((count, 128), "f4")
    labels = rng.permutation(500_000 // args.shrink) % count

    def block(rows, rng):
        return centres[labels[rows]] + rng.standard_normal((len(rows), 128), "f4")

    return _written(args, f"blobs{count}", block, labels, compressors=None)


def uneven(args, name, sizes, background=0, width=128, noise=0.7, seed=0):
    """Unit centres with noise of that norm, shuffled. The background, class −1, points any way."""
    rng = np.random.default_rng(seed)
    centres = np.vstack([rng.standard_normal((len(sizes), width), "f4"), np.zeros(width, "f4")])
    classes = [*range(len(sizes)), -1]
    labels = rng.permutation(np.repeat(classes, [*sizes, background]))

    def block(rows, rng):
        spread = np.where(labels[rows] < 0, np.hypot(1, noise), noise).astype("f4")[:, None]
        draws = rng.standard_normal((len(rows), width), "f4")
        return (centres[labels[rows]] + spread * draws) / np.float32(width**0.5)

    return _written(args, f"{name}-{width}-{noise}-{seed}", block, labels, compressors=None)


def batched(args):
    """1,000,000 × 128: 20 kinds in 100 shuffled batches. Centres and shifts are standard normal."""
    rng, size = np.random.default_rng(1), 1_000_000 // args.shrink
    centres, shifts = (rng.standard_normal((count, 128), "f4") for count in (20, 100))
    own = 0.2 * rng.standard_normal((100, 20, 128), "f4")
    labels, batch = rng.integers(20, size=size), rng.integers(100, size=size)

    def block(rows, rng):
        means = centres[labels[rows]] + shifts[batch[rows]] + own[batch[rows], labels[rows]]
        return means + 0.7 * rng.standard_normal((len(rows), 128), "f4")

    path = _written(args, "batched", block, labels, compressors=None)
    zarr.open_group(path, mode="r+").create_array("batch", data=batch, overwrite=True)
    return path


def stories(args):
    """The embeddings, with 100 titles of each of five Google News stories as classes 77 to 81."""
    [(X, y)], [(titles, story)] = load("banking77_minilm", args), load("googlenews_t", args)
    rng = np.random.default_rng(0)
    chosen = rng.permutation(np.flatnonzero(np.bincount(story) >= 100))[:5]
    added = np.concatenate([np.flatnonzero(story == it)[:100] for it in chosen])
    pool, classes = np.vstack([X, titles[added]]), np.r_[y, 77 + np.arange(500) // 100]
    order = rng.permutation(np.r_[np.tile(np.arange(len(X)), 77), len(X) + np.arange(500)])

    def block(rows, rng):
        noise = 0.02 * rng.standard_normal((len(rows), X.shape[1]), "f4")
        return pool[order[rows]] + noise * (order[rows] < len(X))[:, None]

    return _written(args, "stories", block, classes[order], compressors=None)


def news(args):
    """20 Newsgroups 53 times, a tenth of the entries dropped from each copy. A sparse .npz."""
    [(X, y)] = load("news20_counts", args)
    path, rng = args.folder / f"news-{53 * len(y)}.npz", np.random.default_rng(0)
    if not path.exists():
        copies = [X.copy() for _ in range(53)]
        for copy in copies:
            copy.data[rng.random(X.nnz, "f4") < 0.1] = 0
            copy.eliminate_zeros()
        whole, partial = vstack(copies, "csr"), path.with_suffix(".partial.npz")
        names = "data", "indices", "indptr", "shape", "format"
        np.savez(partial, **{name: getattr(whole, name) for name in names}, labels=np.tile(y, 53))
        partial.rename(path)
    return path


def subspaces(args, n_samples=2_000_000, n_features=256, sizes=None):
    """The paper's kind: ten subspaces of dimension 5, sorted by class, a fifth corrupted."""
    kind = "uneven" if sizes else "subspaces"
    sizes = [max(20, size // args.shrink) for size in sizes or even_sizes(n_samples, 10)]
    path = args.folder / f"{kind}-{sum(sizes)}x{n_features}.zarr"
    if not (path / "X" / "zarr.json").exists():
        noise = 0.05 * (256 / n_features) ** 0.5  # the same noise-to-signal ratio at any width
        data = Subspaces(sizes, n_features, noise=noise, dtype="f4")
        data.write(Location.of(path), overwrite=True)
    return path


def _written(args, name, block, labels, **codec):
    path, rng = args.folder / f"{name}-{len(labels)}.zarr", np.random.default_rng(0)
    if not path.exists():
        partial, first = path.with_suffix(".partial"), block(np.arange(1), rng)
        group, width = zarr.open_group(partial, mode="w"), first.shape[1]
        layout = {"shape": (len(labels), width), "chunks": (_CHUNK, width), "dtype": first.dtype}
        X = group.create_array("X", **layout, **codec)
        for start in range(0, len(labels), _CHUNK):
            rows = np.arange(start, min(start + _CHUNK, len(labels)))
            X[start : start + len(rows)] = block(rows, rng)
        group.create_array("labels", data=labels)
        partial.rename(path)
    return path
