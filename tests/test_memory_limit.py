"""A whole job, on an input that is larger than its memory limit."""

import subprocess
import sys

import pytest

from gnrfm_scale.io.location import Location
from gnrfm_scale.synthetic import Subspaces

LIMIT = 550_000_000
# Unlike `getrusage`, the kernel's high-water mark does not start from the parent's.
PROGRAM = f"""
import re
from gnrfm_scale.cli.main import main
arguments = "cluster in.zarr out.zarr --n-clusters=10 --memory-limit={LIMIT} --overwrite --quiet"
assert main(arguments.split()) == 0
print(re.search(r"VmHWM:\\s*(\\d+) kB", open("/proc/self/status").read())[1])
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
def test_the_resident_memory_stays_within_the_limit(tmp_path):
    data = Subspaces([60_000] * 10, 256, dtype="float32")
    assert data.n_samples * data.n_features * data.dtype.itemsize > LIMIT
    data.write(Location.of(tmp_path / "in.zarr"))
    kilobytes = subprocess.check_output([sys.executable, "-c", PROGRAM], cwd=tmp_path, text=True)
    assert 1024 * int(kilobytes) < LIMIT
