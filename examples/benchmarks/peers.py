"""Other libraries' clusterers, each with one setting for all data."""

import time
import warnings

import dask.array as da
import numpy as np
from sklearn.cluster import KMeans, MiniBatchKMeans, SpectralClustering
from sklearn.preprocessing import normalize


def kmeans(X, k, seed):
    return KMeans(k, n_init=10, random_state=seed).fit_predict(X)


def minibatch_kmeans(X, k, seed):
    return MiniBatchKMeans(k, random_state=seed).fit_predict(X)


def sklearn_spectral(X, k, seed):
    """Ten neighbours on unit-norm samples, since its default affinity is n × n."""
    model = SpectralClustering(k, affinity="nearest_neighbors", random_state=seed)
    return model.fit_predict(normalize(X))


def dask_ml_spectral(X, k, seed):
    """The kernel's width follows the data. At its default of 1, outliers make the fit fail."""
    from dask_ml.cluster import SpectralClustering

    settings = {"gamma": 1 / (2 * X.var(axis=0).sum()), "n_components": max(100, 3 * k)}
    model = SpectralClustering(k, random_state=seed, **settings)
    return np.asarray(model.fit(da.from_array(X, chunks=(20_000, -1))).labels_)


def timed(method, X, k, seed):
    began = time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        labels = method(X, k, seed)
    return labels, time.perf_counter() - began
