"""Cluster a store that is larger than the memory limit, and report the peak that was used."""

import resource
import subprocess
import sys
import tempfile


def gnrfm_scale(*arguments):
    subprocess.run([sys.executable, "-m", "gnrfm_scale", *arguments], cwd=folder, check=True)


with tempfile.TemporaryDirectory() as folder:
    gnrfm_scale("generate", "data.zarr", "--n-samples=600000", "--n-clusters=3")  # 614 MB
    gnrfm_scale("cluster", "data.zarr", "result.zarr", "--n-clusters=3", "--memory-limit=600MB")
    gnrfm_scale("score", "result.zarr", "data.zarr")

peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(f"peak memory: {peak * (1 if sys.platform == 'darwin' else 1024) / 1e6:.0f} MB")
