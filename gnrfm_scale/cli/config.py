"""--config: a TOML file of flags."""

import argparse
import json
import re
import tomllib
from typing import Any

from gnrfm_scale.errors import InputError
from gnrfm_scale.parameters import RULES


def config_in(arguments: list[str]) -> dict[str, Any]:
    """The settings in the file that --config names. They are empty without that flag."""
    path = None
    for flag, following in zip(arguments, [*arguments[1:], None], strict=False):
        if flag == "--config":
            path = following
        elif flag.startswith("--config="):
            path = flag.partition("=")[2]
    return {} if path is None else _load(path)


def with_config(arguments: list[str], config: dict[str, Any]) -> list[str]:
    """The arguments with the file's flags put first, so that the command line overrides them."""
    flags = [flag for key, value in config.items() for flag in _flags(key, value)]
    return [*arguments[:1], *flags, *arguments[1:]]


def check_switches(config: dict[str, Any], args: argparse.Namespace) -> None:
    """A switch that is off gives no flag, so the parser cannot notice that it is misspelt."""
    for key, value in config.items():
        if value is False and not isinstance(getattr(args, key.replace("-", "_"), None), bool):
            raise InputError(f"The config file sets {key} = false, but there is no such switch.")


def _load(path: str) -> dict[str, Any]:
    try:
        with open(path, "rb") as file:
            data = file.read()
        is_utf16 = data[:2] in (b"\xff\xfe", b"\xfe\xff")
        text = re.sub(r"\r\n?", "\n", data.decode("utf-16" if is_utf16 else "utf-8-sig"))
        return tomllib.loads(text)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"Line {line} of {path} is not UTF-8. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        pasted = re.search("[\u00a0\u2018\u2019\u201c\u201d]", text)
        hint = " Retype its no-break spaces and curly quotes." if pasted else ""
        raise InputError(f"{path} is not valid TOML: {error}.{hint}") from None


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
            # We refuse it here, since the parser would print the table and any secret in it.
            raise InputError(f"The config file has a table [{key}]. Put flags at the top level.")
        value = json.dumps(value, default=str)
    elif isinstance(value, list):
        value = ",".join(map(str, value))
    return [f"--{name}={value}"]
