"""Real processes for tests: the command line, dask's scheduler and workers, and an S3 server.

They are forked from one server that has done the imports, and listen on loopback only.
"""

import json
import multiprocessing
import multiprocessing.forkserver
import os
import re
import resource
import runpy
import signal
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from unittest import mock

import psutil

TIMEOUT = 180
LOOPBACK = "127.0.0.1"
_FILE_EVENTS = {"os.rename": 1, "os.remove": 0, "os.rmdir": 0, "shutil.rmtree": 0}


def wait_until(condition, what):
    deadline = time.monotonic() + TIMEOUT
    while not (found := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.02)
    return found


@dataclass(frozen=True)
class Trap:
    """Strikes once, just before a file operation such as "os.rename /the/target" that matches.

    It is an audit hook, so the moment is exact and the product knows nothing of it.
    """

    pattern: str
    signal: int | None = signal.SIGKILL
    #: Signal the whole process group, as a terminal or a batch system does.
    to_group: bool = False
    #: From then on no file may grow beyond this many bytes, as on a full disk.
    file_limit: int | None = None

    def set(self):
        armed = [True]

        def watch(event, arguments):
            if event not in _FILE_EVENTS or not armed:
                return
            if re.search(self.pattern, f"{event} {arguments[_FILE_EVENTS[event]]}"):
                armed.clear()
                self._strike()

        sys.addaudithook(watch)

    def _strike(self):
        if self.file_limit:
            resource.setrlimit(resource.RLIMIT_FSIZE, (self.file_limit, self.file_limit))
        if self.signal:
            (os.killpg if self.to_group else os.kill)(os.getpid(), self.signal)


@cache
def _fork_server():
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["warm_start"])
    path = os.pathsep.join(filter(None, [str(Path(__file__).parent), os.getenv("PYTHONPATH")]))
    with mock.patch.dict(os.environ, PYTHONPATH=path):
        multiprocessing.forkserver.ensure_running()
    return context


def _become(program, arguments, log, environment, folder, trap):
    os.setsid()
    signal.signal(signal.SIGINT, signal.default_int_handler)
    os.environ.update(environment, TMPDIR=str(log.parent))
    os.chdir(folder)
    descriptor = os.open(log, os.O_WRONLY | os.O_APPEND)
    for stream in (sys.stdout, sys.stderr):
        os.dup2(descriptor, stream.fileno())
        stream.reconfigure(line_buffering=True)
    if trap:
        trap.set()
    sys.argv = [program, *arguments]
    (runpy.run_path if program.endswith(".py") else runpy.run_module)(program, run_name="__main__")


class Process:
    """`python -m PROGRAM ARGUMENTS`, or a script, in a process group of its own."""

    def __init__(self, program, arguments, log, *, folder=None, trap=None):
        self._log = log
        log.touch()
        setting = log, dict(os.environ), folder or log.parent, trap
        self._process = _fork_server().Process(
            target=_become, args=(str(program), list(map(str, arguments)), *setting)
        )
        self._process.start()
        self.pid = self._process.pid

    @property
    def output(self):
        return self._log.read_text()

    def wait(self):
        """The exit code, or minus the signal that killed it."""
        self._process.join(TIMEOUT)
        assert self._process.exitcode is not None, f"still running:\n{self.output}"
        return self._process.exitcode

    def wait_for(self, pattern):
        def printed():
            alive = self._process.is_alive()
            match = re.search(pattern, self.output)
            assert match or alive, f"ended without {pattern!r}:\n{self.output}"
            return match

        return wait_until(printed, pattern)

    def wait_until_suspended(self):
        def suspended():
            assert self._process.is_alive(), self.output
            return psutil.Process(self.pid).status() == psutil.STATUS_STOPPED

        wait_until(suspended, "SIGSTOP")

    def send(self, number):
        os.kill(self.pid, number)

    def group(self):
        """The living processes that it started, and itself."""
        members = []
        for process in psutil.process_iter():
            with suppress(psutil.Error, OSError):
                if os.getpgid(process.pid) == self.pid and process.status() != "zombie":
                    members.append(process)
        return members

    def end(self):
        self._process.kill()
        self._process.join()
        for process in self.group():
            with suppress(psutil.NoSuchProcess):
                process.kill()


class Launcher:
    """Starts processes, and as a context manager ends them all."""

    def __init__(self, folder):
        self.folder, self.started = folder, []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in reversed(self.started):
            process.end()

    def start(self, program, *arguments, **options):
        log = self.folder / f"{len(self.started)}.log"
        self.started.append(Process(program, arguments, log, **options))
        return self.started[-1]

    def command(self, *arguments, **options):
        return self.start("gnrfm_scale", *arguments, **options)

    def s3_server(self):
        """The URL of a new, empty one."""
        server = self.start("moto.server", "--host", LOOPBACK, "--port", 0)
        return server.wait_for(rf"http://{LOOPBACK}:\d+")[0]


class Cluster:
    """A `dask scheduler`, to which `dask worker` processes are added."""

    _LOCAL = ("--host", LOOPBACK, "--dashboard-address", f"{LOOPBACK}:0", "--no-dashboard")

    def __init__(self, launcher, threads=()):
        self.launcher, self.file = launcher, launcher.folder / "scheduler.json"
        self.scheduler = launcher.start(
            "dask", "scheduler", *self._LOCAL, "--port", 0, "--scheduler-file", self.file
        )
        self.address = wait_until(self._written_address, "the scheduler")
        self.workers = [self.add_worker(threads=count) for count in threads]

    def _written_address(self):
        with suppress(FileNotFoundError, ValueError):
            return json.loads(self.file.read_text())["address"]

    def add_worker(self, *flags, memory="4GB", threads=1, **options):
        flags = "--no-nanny", "--nthreads", threads, "--memory-limit", memory, *flags
        worker = self.launcher.start(
            "dask", "worker", self.address, *self._LOCAL, *flags, **options
        )
        worker.address = worker.wait_for(r"Start worker at: +(\S+)")[1]
        worker.wait_for("Registered to")
        return worker
