"""--config: a TOML file of flags."""

import json
import tomllib
from typing import Any

from gnrfm_scale.errors import InputError
from gnrfm_scale.parameters import RULES


def with_config(arguments: list[str]) -> list[str]:
    """The arguments with the file's flags put first, so that the command line overrides them."""
    path = None
    for flag, following in zip(arguments, [*arguments[1:], None], strict=False):
        if flag == "--config":
            path = following
        elif flag.startswith("--config="):
            path = flag.partition("=")[2]
    if path is None:
        return arguments
    flags = [flag for key, value in _load(path).items() for flag in _flags(key, value)]
    return [*arguments[:1], *flags, *arguments[1:]]


def _load(path: str) -> dict[str, Any]:
    try:
        with open(path, "rb") as file:
            data = file.read()
        is_utf16 = data[:2] in (b"\xff\xfe", b"\xfe\xff")
        return tomllib.loads(data.decode("utf-16" if is_utf16 else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None


def _flags(key: str, value: Any) -> list[str]:
    name = key.replace("_", "-")
    if name == "config":
        raise InputError("A config file cannot name another one.")
    if value is False:
        return [f"--no-{name}"] if key.replace("-", "_") in RULES else []
    if value is True:
        return [f"--{name}"]
    if isinstance(value, dict):
        if name != "storage-options":
            # Not left to the parser, which would print the table and any secret in it.
            raise InputError(f"The config file has a table [{key}]. Put flags at the top level.")
        value = json.dumps(value, default=str)
    elif isinstance(value, list):
        value = ",".join(map(str, value))
    return [f"--{name}={value}"]
