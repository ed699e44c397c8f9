"""What a download from any agency can be in place of its data: broken off, or no JSON at all."""

import json
import re
from typing import Any

from georisk.formats.files import InputFile


def is_json(text: str) -> bool:
    return bool(re.match(r"\s*(\{|\[\s*[{\]])", text))


def parse_reply(file: InputFile, text: str) -> dict[str, Any]:
    try:
        reply = json.loads(text)
    except json.JSONDecodeError as error:
        raise file.error(
            f"is not one whole JSON reply ({error.msg}). Download it again.", f"line {error.lineno}"
        ) from None
    if not isinstance(reply, dict):
        raise file.error("is a JSON list, not an agency's reply. Save the reply as it is served.")
    return reply


def ends_within_a_row(text: str, delimiter: str, columns: int) -> bool:
    """Whether a table's last line has no end, and lacks some of its cells."""
    last_line = text.rpartition("\n")[2]
    return bool(last_line.strip()) and last_line[0] != "#" and last_line.count(delimiter) + 1 < columns
