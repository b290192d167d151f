"""Messages name options as Python does, in backticks. The command line shows them as flags."""

import argparse
import ast
import re

_OPTION = re.compile(
    r"`(?:input_options\['(?P<key>\w+)'\]"
    r"|input_options=\{'(?P<entry>\w+)': (?P<item>[^`]+)\}"
    r"|(?P<name>\w+)(?:=(?P<value>[^`]+))?)`"
)


def flags_of(parser: argparse.ArgumentParser) -> dict[str, str]:
    """The flag for each option of a parser and its commands, by the option's Python name."""
    flags = {}
    for action in parser._actions:
        if action.option_strings:
            flags[action.dest] = action.option_strings[0]
        elif isinstance(action.choices, dict):
            for command in action.choices.values():
                flags |= flags_of(command)
    return flags


def as_flags(message: str, flags: dict[str, str]) -> str:
    """`missing='skip'` becomes --missing skip. Other text in backticks stays."""

    def spell(match: re.Match[str]) -> str:
        name = match["key"] or match["entry"] or match["name"]
        value = match["item"] or match["value"]
        if name not in flags:
            return match[0]
        if value in (None, "True"):
            return flags[name]
        if value == "False":
            return f"--no-{flags[name][2:]}"
        return f"{flags[name]} {_as_typed(value)}"

    return _OPTION.sub(spell, message)


def _as_typed(text: str) -> str:
    try:
        value = ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text
    if isinstance(value, list | tuple):
        return ",".join(map(str, value))
    return "none" if value is None else value if isinstance(value, str) else text
