"""Read a text file as people save it."""

import codecs
from pathlib import Path

from remedcore._errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}") from None


def decode(data: bytes) -> tuple[str, list[str]]:
    """Return the text with plain line ends, and a warning if its encoding had to be assumed."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:200]:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    warnings = []
    try:
        text = data.decode(encoding)
    except UnicodeError:
        if encoding != "utf-8-sig":
            raise InputError("this is not a text file") from None
        text = data.decode("cp1252", errors="replace")
        warnings.append("not UTF-8, so read as Windows-1252; save it as UTF-8 if a name looks wrong")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a"), warnings
