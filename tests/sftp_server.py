"""An SFTP server on loopback that serves one folder to the user `me`, password `unused`."""

import os
import socket
import threading
from contextlib import contextmanager, suppress
from functools import wraps

import paramiko
from paramiko import SFTPAttributes, SFTPServer


class _Login(paramiko.ServerInterface):
    def check_auth_password(self, username, password):
        is_right = (username, password) == ("me", "unused")
        return paramiko.AUTH_SUCCESSFUL if is_right else paramiko.AUTH_FAILED

    def check_channel_request(self, kind, chanid):
        return paramiko.OPEN_SUCCEEDED


def _request(n_paths, function):
    @wraps(function)
    def answer(self, *arguments):
        paths = [self.root + os.path.normpath(f"/{path}") for path in arguments[:n_paths]]
        try:
            found = function(*paths, *arguments[n_paths:])
        except OSError as error:
            return SFTPServer.convert_errno(error.errno)
        return paramiko.SFTP_OK if found is None else found

    return answer


def _open(path, flags, _attributes):
    handle, descriptor = paramiko.SFTPHandle(flags), os.open(path, flags, 0o644)
    handle.readfile = handle.writefile = os.fdopen(descriptor, "r+b", buffering=0)
    handle.stat = lambda: SFTPAttributes.from_stat(os.fstat(descriptor))
    return handle


def _list(path):
    return [SFTPAttributes.from_stat(entry.stat(), entry.name) for entry in os.scandir(path)]


class _Files(paramiko.SFTPServerInterface):
    def __init__(self, server, root):
        self.root = root

    open, list_folder = _request(1, _open), _request(1, _list)
    stat = lstat = _request(1, lambda path: SFTPAttributes.from_stat(os.stat(path)))
    remove, rmdir = _request(1, os.remove), _request(1, os.rmdir)
    mkdir = _request(1, lambda path, _attributes: os.mkdir(path))
    posix_rename = _request(2, os.replace)


@contextmanager
def serve(folder):
    """Gives the URL of the folder."""
    key, sessions = paramiko.ECDSAKey.generate(), []

    def accept(listener):
        with suppress(OSError):
            while True:
                connection = listener.accept()[0]
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                sessions.append(session := paramiko.Transport(connection))
                session.add_server_key(key)
                session.set_subsystem_handler("sftp", SFTPServer, _Files, str(folder))
                session.start_server(threading.Event(), _Login())

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=accept, args=(listener,), daemon=True).start()
        try:
            yield f"sftp://me@127.0.0.1:{listener.getsockname()[1]}"
        finally:
            with suppress(OSError):
                listener.shutdown(socket.SHUT_RDWR)
            for session in sessions:
                session.close()
