"""Other libraries' clusterers, each with one setting for all data. k=None leaves them the count."""

import random

import igraph
import numpy as np
from real_sets import CELLS
from scipy.sparse import csr_matrix, issparse
from sklearn.cluster import KMeans
from sklearn.decomposition import PCA, TruncatedSVD
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.neighbors import KNeighborsClassifier, kneighbors_graph
from sklearn.preprocessing import normalize


def prepared(name, X):
    """Counts as their users would have them: weighted, and reduced to 100 or 50 components."""
    if not (issparse(X) or name in CELLS):
        return X.astype(np.float32)
    X = csr_matrix(X, dtype=np.float32)
    if name in CELLS:
        return PCA(50, random_state=0).fit_transform((1e4 * normalize(X, "l1")).log1p())
    weighted = TfidfTransformer(sublinear_tf=True).fit_transform(X)
    return normalize(TruncatedSVD(100, random_state=0).fit_transform(weighted))


def reduced(X):
    return PCA(50, random_state=0).fit_transform(X) if min(X.shape) > 50 else X


def kmeans(X, k):
    return KMeans(k, n_init=3, random_state=0).fit_predict(X)


def leiden(X, k):
    """Modularity on 15 neighbours in 50 principal components, the resolution bisected to k.

    With no k, the resolution is 1.
    """
    edges = np.column_stack(kneighbors_graph(reduced(X), 15).nonzero())
    graph = igraph.Graph(len(X), edges).simplify()
    if k is None:
        random.seed(0)
        return np.array(graph.community_leiden("modularity").membership)
    low, high, tried = np.log(1e-3), np.log(100), []
    for _ in range(14):
        middle = (low + high) / 2
        random.seed(0)  # igraph draws from it
        found = graph.community_leiden("modularity", resolution=np.exp(middle))
        tried.append(found)
        if len(found) == k:
            break
        low, high = (middle, high) if len(found) < k else (low, middle)
    return np.array(min(tried, key=lambda it: abs(len(it) - k)).membership)


def evoc(X, k):
    """On unit-norm samples. Its noise takes the label of the nearest labelled sample."""
    from evoc import EVoC  # the first import compiles for minutes

    X = normalize(X)
    labels = EVoC(approx_n_clusters=k, random_state=0).fit_predict(X)
    noise = labels < 0
    if noise.all():
        return np.zeros_like(labels)
    if noise.any():
        labels[noise] = KNeighborsClassifier(1).fit(X[~noise], labels[~noise]).predict(X[noise])
    return labels
