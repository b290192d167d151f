"""Imported once by the fork server of `processes`, so that its children start at once."""

import gc

import dask.cli  # noqa: F401
import distributed.cli.dask_scheduler  # noqa: F401
import distributed.cli.dask_worker  # noqa: F401
import numpy as np
import s3fs  # noqa: F401

import gnrfm_scale.cli.main  # noqa: F401
from gnrfm_scale import GNRFM, GNRFMClustering  # noqa: F401

# Loads the compiled kernels. Unlike k-means it uses no OpenMP, which does not survive a fork.
GNRFM().fit(np.random.default_rng(0).standard_normal((40, 8), dtype=np.float32))
gc.freeze()  # else each child's first collection copies every page

# Idle servers would spend more time watching themselves than the tests spend on work.
dask.config.set(
    {
        "distributed.admin.tick.interval": "1s",
        "distributed.admin.system-monitor.interval": "10s",
        "distributed.worker.memory.monitor-interval": "10s",
        "distributed.worker.profile.enabled": False,
    }
)
