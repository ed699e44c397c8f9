"""Names that differ only in letter case or in spaces are one name."""

import re
import unicodedata
from collections.abc import Iterable


def spelling_key(name: str) -> str:
    """A key that all spellings of one name share: the name without its case and its spaces.

    A space between two digits stays, since "1 12" is not "11 2".
    """
    spaced = " ".join(unicodedata.normalize("NFC", name).split())
    return re.sub(r"(?<!\d) | (?!\d)", "", spaced).casefold()


def resolved(name: str, known: Iterable[str]) -> str:
    """The known name of which `name` is a spelling. If there is none, or several, `name` is returned."""
    key = spelling_key(name)
    matches = {candidate for candidate in known if spelling_key(candidate) == key}
    return matches.pop() if len(matches) == 1 else name
