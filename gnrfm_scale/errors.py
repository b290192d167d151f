"""The failures and warnings that users are meant to see. Each failure has an exit code."""

import importlib
from types import ModuleType


class GNRFMError(Exception):
    """A failure whose message names the cause and what to do."""

    exit_code = 1


class InputError(GNRFMError, ValueError):
    """The data, a parameter or a path is wrong. Running again will not help."""

    exit_code = 2


class ResourceError(GNRFMError):
    """The job does not fit its memory or disk, or the workers are not set up for it."""

    exit_code = 3


class TransientError(GNRFMError):
    """Storage or the cluster failed. The same command with --resume may succeed."""

    exit_code = 75


class DataWarning(UserWarning):
    """The job goes on, but something in the data deserves a look."""


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or name the extra that provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs {module.partition('.')[0]}, which is not installed. Install the "
            f'"{extra}" extra: pip install ".[{extra}]" in the gnrfm-scale checkout.'
        ) from error
