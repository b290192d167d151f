import json
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from gnrfm_scale.cli.main import main
from gnrfm_scale.synthetic import Subspaces

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile(
    "long", settings.get_profile("seeded"), derandomize=False, max_examples=2000, print_blob=True
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """Loads a named .npz from the folder in GNRFM_DATA, or skips the test."""

    def load(name):
        path = Path(os.environ.get("GNRFM_DATA", "")) / f"{name}.npz"
        if "GNRFM_DATA" not in os.environ or not path.exists():
            pytest.skip(f"needs {name}.npz in the folder that GNRFM_DATA names")
        return np.load(path, allow_pickle=False)

    return load


@pytest.fixture(scope="session")
def subspaces():
    """Four separable subspaces, 240 × 40. Read-only, which also shows that no fit writes to it."""
    draw = Subspaces([60] * 4, 40, dimension=3).draw()
    draw.X.flags.writeable = False
    return draw


@pytest.fixture
def command(capsys):
    """Runs the command line with --json in this process: its exit code, summary and stderr."""

    def run(*arguments):
        code = main([*map(str, arguments), "--json"])
        printed = capsys.readouterr()
        return code, json.loads(printed.out), printed.err

    return run
