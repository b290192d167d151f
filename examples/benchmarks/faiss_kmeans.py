"""python faiss_kmeans.py STORE K LABELS.npy: read all, train with the defaults, assign all."""

import json
import sys
import time

import faiss
import numpy as np
import zarr

store, k, output = sys.argv[1:]
began = time.perf_counter()
X = zarr.open_group(store, mode="r")["X"][:].astype(np.float32, copy=False)
model = faiss.Kmeans(X.shape[1], int(k))
model.train(X)
labels = model.assign(X)[1]
print(json.dumps({"seconds": time.perf_counter() - began, "threads": faiss.omp_get_max_threads()}))
np.save(output, labels)
