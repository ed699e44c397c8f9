"""Reads a study's text as TOML, and forgives two slips: Windows backslashes, and no-break spaces."""

import re
import tomllib
from typing import Any

from georisk.core.errors import InputError

_DOUBLE_QUOTED = r'"(?:[^"\\\n]|\\.)*"'
_MULTILINE = r"(?s:\"{3}.*?\"{3}|'{3}.*?'{3})"
_SINGLE_QUOTED = r"'[^'\n]*'"
_COMMENT = r"#.*"
_FREE_TEXT = rf'\b(?:name|description|where) *= *(?!"{{3}}){_DOUBLE_QUOTED}'
# Whatever cannot be a path with escapes is matched first, so that the quotes within it are passed over.
_STRING = re.compile(rf"{_MULTILINE}|{_SINGLE_QUOTED}|{_COMMENT}|{_FREE_TEXT}|(?P<quoted>{_DOUBLE_QUOTED})")

_FILE_SUFFIX = re.compile(r'\.[A-Za-z0-9]{2,10}"$')
_LONE_BACKSLASH = re.compile(r"[^\\]\\[^\\]")
# A backslash, with whatever after it makes an escape that may be meant in a path.
_BACKSLASH = re.compile(r'\\(?P<escape>\\|"|u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8})?')


def _doubled_unless_escape(backslash: re.Match[str]) -> str:
    return backslash[0] if backslash["escape"] else "\\\\"


def _escaped_if_path(string: re.Match[str]) -> str:
    """Doubles the lone backslashes in a quoted path, which TOML would take for escapes."""
    text = string[0]
    if not (string["quoted"] and _FILE_SUFFIX.search(text)):
        return text
    is_network_path = text.startswith('"\\\\') and _LONE_BACKSLASH.search(text)  # as \\server\share
    if is_network_path:
        return text.replace("\\", "\\\\")
    return _BACKSLASH.sub(_doubled_unless_escape, text)


def load_toml(text: str, file: str) -> dict[str, Any]:
    """The tables and keys in a study's text. `file` names it in messages."""
    mended = text.replace("\xa0", " ")  # No-break spaces come with text that is pasted from a page.
    mended = _STRING.sub(_escaped_if_path, mended)
    try:
        return tomllib.loads(mended)
    except tomllib.TOMLDecodeError as error:
        hint = " In a Windows path, use / or single quotes." if "\\" in text else ""
        raise InputError(f"{file}: not valid TOML. {error}.{hint}") from None
