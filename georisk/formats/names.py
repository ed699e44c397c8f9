"""Names that differ only in letter case or in spaces are one name."""

from collections.abc import Iterable

from georisk.core.diagnostics import quoted
from georisk.formats.files import InputFile
from georisk.formats.parsing import clean_id
from georisk.study.spelling import spelling_key


def name_key(name: object) -> str:
    """What the spellings of one name share, be it held as text or as a number."""
    return spelling_key(clean_id(name))


def respelt(names: Iterable[str], known: Iterable[str]) -> list[str]:
    """Each name as the known ones spell it. One that is not among them stays as it is."""
    spellings = {name_key(name): name for name in reversed(list(known))}
    return [spellings.get(name_key(name), name) for name in names]


def spelt_alike(names: Iterable[str], file: InputFile, field: str) -> list[str]:
    """Each name in its first spelling, with a warning if any has a second."""
    given = list(names)
    distinct = list(dict.fromkeys(given))
    spellings = dict(zip(distinct, respelt(distinct, distinct), strict=True))
    if others := [name for name in distinct if spellings[name] != name]:
        firsts = quoted((spellings[name] for name in others), 4)
        file.warn(
            f"its {field} {quoted(others, 4)} was read as {firsts}, from which it differs only in case or "
            "spaces. If they are not the same, rename one."
        )
    return [spellings[name] for name in given]
