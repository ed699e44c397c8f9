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
    """Each name as the first of the `known` ones spells it. One that is not among them stays as it is."""
    spellings: dict[str, str] = {}
    for name in known:
        spellings.setdefault(name_key(name), name)
    return [spellings.get(name_key(name), name) for name in names]


def spelt_alike(names: Iterable[str], file: InputFile, field: str) -> list[str]:
    """Each name in its first spelling, with a warning about the file's `field` if any has a second."""
    names = list(names)
    distinct = list(dict.fromkeys(names))
    first_spelling = dict(zip(distinct, respelt(distinct, distinct), strict=True))
    variants = [name for name in distinct if first_spelling[name] != name]
    if variants:
        originals = [first_spelling[name] for name in variants]
        file.warn(
            f"its {field} {quoted(variants, 4)} was read as {quoted(originals, 4)}, from which it differs "
            "only in case or spaces. If they are not the same, rename one."
        )
    return [first_spelling[name] for name in names]
