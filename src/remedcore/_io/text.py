"""Read a text file as people save it."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from remedcore._errors import InputError
from remedcore._io import ceilings

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Windows' code pages for scripts other than the Latin, and for Central Europe.
_OTHER_SCRIPTS = ("cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gb2312", "euc_kr", "big5")
# These hold nearly any pair of bytes, so they are tried last.
_WIDER = {"gb2312": "gb18030", "euc_kr": "cp949", "big5": "cp950"}
# Kana and the usual kanji begin with bytes that Chinese and Korean keep for rare letters.
_SHIFT_JIS = re.compile(rb"(?:[\x81-\x9f][@-\xfc]|[ -~])+")
_CENTRAL = re.compile(rb"[A-Za-z][\x8d\x8f\x9d\xa3\xa5\xb3\xb9\xbe\xbf][A-Za-z]|[\xa3\xaf\x8f\x8d][a-z]")


@contextmanager
def _opened(path: Path) -> Iterator[BinaryIO]:
    try:
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}") from None
    except InputError:
        raise
    except ValueError:
        raise InputError("cannot read the file: its name is not valid") from None


def read_bytes(path: Path, most: int = ceilings.FILE_BYTES) -> bytes:
    with _opened(path) as file:
        ceilings.at_most(path.stat().st_size, most, "bytes")
        data = file.read() if path.is_file() else file.read(ceilings.TOML_BYTES + 1)
        ceilings.at_most(0 if path.is_file() else len(data), ceilings.TOML_BYTES, "bytes from a pipe")
    return data


def require_start(path: Path, starts: tuple[bytes, ...], kind: str) -> None:
    """Make sure of a file's kind, before a library that reads many kinds is given it."""
    with _opened(path) as file:
        if not file.read(max(map(len, starts))).startswith(starts):
            raise InputError(f"this is not {kind}")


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
        text, guess = _guessed(data)
        warnings.append(f"not UTF-8, so read as {guess}; save it as UTF-8 if a name looks wrong")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a"), warnings


def _guessed(data: bytes) -> tuple[str, str]:
    """Western text has its accents one or two at a time. Other scripts have whole words of them."""
    mended = data.decode("utf-8-sig", errors="replace")
    if sum(letter > "\x7f" for letter in mended[:1_000_000]) > 3 * mended[:1_000_000].count("\ufffd") > 0:
        return mended, "UTF-8 with a few bytes that are not"
    page = _other_script(data[:1_000_000]) or ("cp1250" if _CENTRAL.search(data) else "cp1252")
    name = "Windows-1252" if page == "cp1252" else f"the code page {page}"
    return data.decode(page, errors="replace"), name


def _other_script(data: bytes) -> str | None:
    words = re.findall(rb"(?:[\x80-\xff][@-~]?){2,}", data)
    if not re.search(rb"[\x80-\xff]{4}|(?:[\x81-\x9f][@-\xfc]){2}", b" ".join(words)):
        return None
    from charset_normalizer import from_bytes

    sample = b" ".join(words * (1 + 50 // len(words)))
    if best := from_bytes(sample, cp_isolation=list(_OTHER_SCRIPTS)).best():
        return _WIDER.get(best.encoding, best.encoding)
    if _SHIFT_JIS.fullmatch(sample):
        return "cp932"
    best = from_bytes(sample, cp_isolation=list(_WIDER.values())).best()
    return best.encoding if best else None
