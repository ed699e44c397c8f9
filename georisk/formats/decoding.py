"""Turns a file's bytes into text, in whichever encoding it was saved."""

import codecs
import re
from contextlib import suppress
from typing import NamedTuple

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# The code pages of Windows: for alphabets, and then for Japanese, Korean and Chinese.
_CODE_PAGES = [*(f"cp{number}" for number in range(1250, 1259)), "cp932", "cp949", "cp950", "gbk"]
_TWO_ASCII_LETTERS = re.compile(rb"[A-Za-z]{2}")  # the "Or" of "Orléans"
# Three pairs of bytes that each start beyond ASCII, as "Москва" has in cp1251
_NON_WESTERN_WORD = re.compile(rb"([\x81-\xff][\x40-\xff]){3}")


class DecodedText(NamedTuple):
    """A text, and the encoding in which it was read."""

    text: str  # It holds a null character if the bytes are no text at all.
    encoding: str
    is_guessed: bool


def _unicode_encoding(data: bytes) -> str:
    """The encoding that the first bytes show, or else UTF-8."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    # With no mark, UTF-16 still shows by the zero byte of an ASCII character.
    if b"\0" in data[:2]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def _guess_code_page(data: bytes) -> DecodedText:
    """The text in the likeliest code page. A few accents are too little to tell, so they count as Western."""
    without_ascii_words = _TWO_ASCII_LETTERS.sub(b" ", data)
    if not _NON_WESTERN_WORD.search(without_ascii_words):
        with suppress(UnicodeDecodeError):
            return DecodedText(data.decode("cp1252"), "cp1252", is_guessed=True)

    from charset_normalizer import from_bytes

    guess = from_bytes(data, cp_isolation=_CODE_PAGES).best() or from_bytes(data).best()
    if not guess:
        return DecodedText("\0", "", is_guessed=True)
    return DecodedText(str(guess), guess.encoding, is_guessed=True)


def decode_text(data: bytes, whole: bool = True) -> DecodedText:
    """Decode as Unicode if the bytes allow it, or else in the likeliest code page.

    Bytes that are not the `whole` file may end in the middle of a character.
    """
    encoding = _unicode_encoding(data)
    with suppress(UnicodeDecodeError):
        decoder = codecs.getincrementaldecoder(encoding)()
        return DecodedText(decoder.decode(data, final=whole), encoding, is_guessed=False)
    return _guess_code_page(data)


def without_invisible_marks(text: str) -> str:
    """The text without zero-width spaces, stray byte-order marks and the end-of-file mark of DOS."""
    return text.replace("\u200b", "").replace("\ufeff", "").rstrip("\x1a")
