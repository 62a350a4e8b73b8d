"""Finds a text file's encoding."""

import codecs
import re
from pathlib import Path

from spikegate._progress import log
from spikegate_golden.errors import InputError

_HEAD_BYTES = 1 << 16
# UTF-32's mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f]")


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES)


def _unicode_form(head: bytes) -> str | None:
    for mark, name in _MARKS.items():
        if head.startswith(mark):
            return name
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 3 and min(even, odd) < len(head) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    # A stray byte does not make UTF-8 another encoding.
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(head)
    wrong = text.count("\ufffd")
    return "utf-8" if 3 * wrong <= len(text) - len(text.encode("ascii", "ignore")) else None


def is_text(path: Path) -> bool:
    head = _head(path)
    text = head.decode(_unicode_form(head) or "latin-1", "replace")
    plain = len(text.encode("ascii", "ignore"))
    return len(_CONTROL.findall(text)) <= max(2, len(text) / 50) and plain > len(text) / 2


def find_encoding(path: Path, given: str | None = None) -> str:
    if given is not None:
        try:
            b"0".decode(given, "replace")
        except (LookupError, UnicodeError):
            raise InputError(
                f"{path}: there is no encoding {given!r}; give --encoding one such as cp1252"
            ) from None
        return given
    head = _head(path)
    if found := _unicode_form(head):
        return found
    # Lone accents, as in "µV", are too few to judge by; whole words are another script.
    guess = "cp1252"
    if re.search(rb"[\x80-\xff]{3}", head):
        from charset_normalizer import from_bytes

        best = from_bytes(b"\n".join(n for n in head.splitlines() if not n.isascii())).best()
        guess = best.encoding if best and not best.encoding.startswith("utf") else guess
    log.info(f"{path}: not Unicode, so read as {guess}; if names look wrong, give --encoding")
    return guess
