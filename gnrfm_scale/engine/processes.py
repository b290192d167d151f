"""Describe this process so that another can tell, where that is possible, whether it still runs."""

import os
import socket
import sys
import uuid
from typing import Any

import psutil


def this_process() -> dict[str, Any]:
    described = {"host": socket.gethostname(), "pid": os.getpid(), "kernel": this_kernel()}
    table = _process_table()
    return described | {"table": table, "born": psutil.Process().create_time() if table else 0}


def is_running(process: dict[str, Any]) -> bool | None:
    """None if it cannot be told from here."""
    if not process.get("table") or process["table"] != _process_table():
        return None
    try:
        found = psutil.Process(process["pid"])
        if found.status() == psutil.STATUS_ZOMBIE:
            return False
        # Another start time means a reused id, or only that the clock was set.
        return abs(found.create_time() - process["born"]) < 2 or None
    except psutil.NoSuchProcess:
        return False
    except psutil.Error:
        return None


def this_kernel() -> str:
    """The same in every container of a machine. A host name alone says nothing."""
    try:
        with open("/proc/sys/kernel/random/boot_id") as file:
            return file.read().strip()
    except OSError:
        return f"{socket.gethostname()} {uuid.getnode()}"


def _process_table() -> str | None:
    """Equal only for processes that see each other under the same ids."""
    if sys.platform != "linux":
        return this_kernel()
    try:
        if os.readlink("/proc/self") != str(os.getpid()):
            return None  # this /proc is another container's
        # /proc may hide the processes of other users.
        return f"{this_kernel()} {os.readlink('/proc/self/ns/pid')} {os.getuid()}"
    except OSError:
        return None
