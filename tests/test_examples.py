import re
import subprocess
import sys
from pathlib import Path
from runpy import run_path

from gnrfm_scale import GNRFMClustering
from gnrfm_scale.metrics import score
from gnrfm_scale.synthetic import Subspaces

EXAMPLES = Path(__file__).parents[1] / "examples"


def figures(script, *names):
    done = subprocess.run([sys.executable, EXAMPLES / script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return [float(re.search(rf"{name}: ([\d.]+)", done.stdout)[1]) for name in names]


def test_a_store_larger_than_the_limit_is_clustered_within_it():
    accuracy, peak = figures("larger_than_memory.py", "accuracy", "peak memory")
    assert accuracy > 0.99
    assert peak <= 600


def test_pipeline():
    assert figures("sklearn_pipeline.py", "NMI on new digits")[0] > 0.8


def test_the_solver_beats_a_truncated_svd_on_heavily_corrupted_samples():
    without_solver = run_path(EXAMPLES / "benchmarks" / "truncated_svd.py")["without_solver"]
    draw = Subspaces([30] * 30, 900, noise=0.2).draw()
    fitted = GNRFMClustering(30).fit(draw.X)
    ours, svd = (score(draw.labels, it) for it in (fitted.labels_, without_solver(fitted, draw.X)))
    assert ours.accuracy > svd.accuracy + 0.05
