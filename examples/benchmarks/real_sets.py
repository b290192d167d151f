"""The labelled sets. docs/benchmarks.md describes the files."""

import gzip

import numpy as np
from scipy.sparse import csr_array

SIXTEEN = {
    "yaleb_32x32": "Yale B",
    "pie10_32x32": "PIE 10",
    "coil20": "COIL-20",
    "usps": "USPS",
    "pendigits": "Pendigits",
    "har_recomputed": "HAR (features recomputed)",
    "mnist70k": "MNIST",
    "fashion": "Fashion-MNIST",
    "banking77_minilm": "Banking77",
    "agnews_minilm": "AG News",
    "cifar10_resnet18": "CIFAR-10",
    "satellite": "Satellite",
    "letter": "Letter",
    "indian_pines": "Indian Pines",
    "sc_pbmc_facs": "PBMC",
    "news20_counts": "20 Newsgroups",
}
#: Each file holds many small problems.
COLLECTIONS = {"shapes": "Shapes", "hopkins155": "Hopkins155"}
TITLES = SIXTEEN | COLLECTIONS
LONG_TAILED = {
    "baron_human1": "Pancreas cells",
    "cbmc": "Cord blood cells",
    "kang_pbmc": "Blood cells",
    "merfish_poa": "MERFISH",
    "samusik": "Mass cytometry",
    "reuters21578": "Reuters",
    "k1b": "Web pages",
    "googlenews_t": "Google News",
    "caltech101": "Caltech101",
    "anuran": "Frog calls",
    "shuttle": "Shuttle",
    "covertype": "Covertype",
}
#: How many times the largest class outnumbers the smallest, once the set is thinned.
THINNED = dict.fromkeys(("mnist70k", "fashion"), 100) | dict.fromkeys(
    ("usps", "pendigits", "banking77_minilm", "agnews_minilm", "har_recomputed", "news20_counts"),
    20,
)
#: Raw counts of molecules in cells.
CELLS = {"sc_pbmc_facs", "baron_human1", "cbmc", "kang_pbmc", "merfish_poa"}


def load(name, args):
    """A list of (X, y), with every `shrink`-th sample of a set or problem of a collection."""
    if name in COLLECTIONS:
        file = _open(name, args)
        keys = [key for key in file if key.endswith("X")][:: args.shrink]
        return [(file[key], file[key[:-1] + "y"]) for key in keys]
    X, y = _fashion(args.fashion) if name == "fashion" else _matrix(_open(name, args))
    return [(X[:: args.shrink], y[:: args.shrink])]


def load_batches(name, args):
    """X, y and each sample's batch."""
    file = _open(f"batches/{name}", args)
    return *_matrix(file), file["batch"]


def thinned(X, y, ratio):
    """From one class to the next, in a seeded order, the share that stays falls by one factor."""
    random, classes = np.random.default_rng(0), np.unique(y)
    stays = np.zeros(len(y), bool)
    for place, label in enumerate(random.permutation(classes)):
        rows = random.permutation(np.flatnonzero(y == label))
        share = ratio ** (-place / (len(classes) - 1))
        stays[rows[: max(10, round(share * len(rows)))]] = True
    return X[np.flatnonzero(stays)], y[stays]


def _open(name, args):
    if not args.data:
        raise SystemExit(f"Give the folder of {name}.npz as --data or GNRFM_DATA.")
    return np.load(args.data / ("long_tail" if name in LONG_TAILED else "") / f"{name}.npz")


def _matrix(file):
    if "X" in file:
        return file["X"], file["y"]
    return csr_array((file["data"], file["indices"], file["indptr"]), file["shape"]), file["y"]


def _fashion(folder):
    if not folder:
        raise SystemExit("Give the folder of Fashion-MNIST's IDX files as --fashion.")

    def read(kind, header_bytes):
        files = (folder / f"{part}-{kind}-ubyte.gz" for part in ("train", "t10k"))
        parts = (gzip.decompress(file.read_bytes())[header_bytes:] for file in files)
        return np.frombuffer(b"".join(parts), np.uint8)

    return read("images-idx3", 16).reshape(-1, 784), read("labels-idx1", 8)
