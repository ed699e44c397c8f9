"""What a download from any agency can be in place of its data: broken off, or no JSON at all."""

import json
import re
from typing import Any

from georisk.formats.files import InputFile

_JSON_START = re.compile(r"\s*(\{|\[\s*[{\]])")  # "{", "[{" or "[]", but not the header "[m]"


def is_json(text: str) -> bool:
    """Whether a text starts as JSON does."""
    return bool(_JSON_START.match(text))


def parse_reply(file: InputFile, text: str) -> dict[str, Any]:
    """The JSON object in a text. Anything else is refused."""
    try:
        reply = json.loads(text)
    except json.JSONDecodeError as error:
        raise file.error(
            f"is not one whole JSON reply ({error.msg}). Download it again.", f"line {error.lineno}"
        ) from None
    if not isinstance(reply, dict):
        raise file.error("is a JSON list, not an agency's reply. Save the reply as it is served.")
    return reply


def warn_if_cut_short(file: InputFile, text: str, delimiter: str, columns: int) -> None:
    """Warn if a table of so many `columns` ends within a row."""
    if ends_within_a_row(text, delimiter, columns):
        file.warn("ends within a row, so it may have been cut short. If so, download it again.")


def ends_within_a_row(text: str, delimiter: str, columns: int) -> bool:
    """Whether a table's last line has no end, and lacks some of its cells."""
    last_line = text.rpartition("\n")[2]
    if not last_line.strip() or last_line.startswith("#"):
        return False
    return last_line.count(delimiter) + 1 < columns
