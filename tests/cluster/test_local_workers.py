"""How --workers starts its processes."""

import subprocess
import sys
from argparse import Namespace

import pytest

from gnrfm_scale.cli import flags
from gnrfm_scale.engine.connection import _not_configured

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="other systems spawn")

ASK_A_CHILD = """
import multiprocessing, os
from gnrfm_scale.engine.launch import start_fork_server
from gnrfm_scale.pipeline import WORKER_MODULE
if __name__ == "__main__":
    before = dict(os.environ)
    started = start_fork_server(WORKER_MODULE)
    print(started, os.environ == before, flush=True)
    if started:
        look = "import sys; print('gnrfm_scale.pipeline.fit' in sys.modules)"
        child = multiprocessing.get_context("forkserver").Process(target=exec, args=[look])
        child.start()
        child.join()
"""


def ask_a_child(folder):
    # Like the installed command, a script elsewhere keeps the current folder off its own path.
    script = folder / "bin" / "ask.py"
    script.parent.mkdir()
    script.write_text(ASK_A_CHILD)
    return subprocess.check_output([sys.executable, script], cwd=folder, text=True).split()


@on_linux
def test_workers_begin_with_our_imports_and_none_from_the_current_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    (tmp_path / "distributed.py").write_text("print('ran-the-users-script')")
    assert ask_a_child(tmp_path) == ["True", "True", "True"]


@on_linux
def test_a_temporary_folder_too_deep_for_a_socket_is_no_error(tmp_path, monkeypatch):
    deep = tmp_path / ("x" * 120)
    deep.mkdir()
    monkeypatch.setenv("TMPDIR", str(deep))
    # Newer versions of Python move the socket elsewhere.
    assert ask_a_child(tmp_path) in (["False", "True"], ["True", "True", "True"])


def test_no_process_is_added_under_a_memory_limit(monkeypatch):
    monkeypatch.setattr(flags, "start_fork_server", lambda module: True)
    assert flags.prepare_workers(Namespace(workers=2, memory_limit=None))
    assert not flags.prepare_workers(Namespace(workers=2, memory_limit=10**9))
    assert not flags.prepare_workers(Namespace(workers=None, memory_limit=None))


def test_the_users_dask_settings_win(monkeypatch):
    ours = {"distributed.worker.profile.enabled": False, "distributed.admin.tick.interval": "1s"}
    monkeypatch.setenv("DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED", "True")
    assert _not_configured(ours) == {"distributed.admin.tick.interval": "1s"}
