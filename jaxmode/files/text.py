"""Decoding text files and the numbers in them, however they were saved."""

import codecs
import contextlib
import re
from collections.abc import Iterable, Sequence

from jaxmode import checks
from jaxmode.files.atomic import FilePath, located

# UTF-32's marks begin like UTF-16's, so they come first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp850",
    "mac_roman",
    "cp932",
    "gbk",
    "cp949",
)
_TYPOGRAPHY = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"}
    | dict.fromkeys("\ufeff\u200b\u200e\u200f\x1a")
)
_EXPONENT = r"(?:[eEdD][+-]?\d+)?"
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+)"
        rf"(?:[{mark}]\d*)?|[{mark}]\d+){_EXPONENT}"
    )
    for mark, other in (".,", ",.")
}
_QUANTITY = re.compile(
    r"([$€£¥]?) ?([+-]?[\d.,' ]*\d(?:[eE][+-]?\d+)?) ?((?:[^\W\d_]|[%°$€£¥])[^\s,;]{0,11})?"
)


def read_bytes(path: FilePath) -> bytes:
    """Return a table's bytes, unless they are too many."""
    with located(path).open("rb") as file:
        raw = file.read(checks.MAX_TEXT_BYTES + 1)
    if len(raw) > checks.MAX_TEXT_BYTES:
        limit = checks.MAX_TEXT_BYTES // 10**6
        raise ValueError(f"{path} is above the limit of {limit} MB; keep fewer rows or columns")
    return raw


def decoded(raw: bytes, expected: Sequence[str] = ()) -> tuple[str, str]:
    """Return the text and its encoding. A legacy code page is one that shows `expected` names."""
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"\x93NUMPY")):
        raise ValueError("is an old workbook, an archive or an array; save it as CSV or xlsx")
    encoding = _encoding(raw, expected)
    try:
        text = raw.decode(encoding, "replace" if encoding in _CODE_PAGES else "strict")
    except UnicodeDecodeError as error:
        raise ValueError(f"is damaged or cut short ({error}); save it again as CSV") from None
    if "\0" in text.rstrip("\0"):
        raise ValueError("is not a text file; save it as CSV")
    return text, encoding


def lines_of(text: str) -> list[str]:
    """Return the plain lines, whichever way they end."""
    return re.split(r"\r*\n|\r", plain(text.rstrip("\0")))


def plain(text: str) -> str:
    """Replace typographic minus signs and spaces, and drop invisible marks."""
    return text if text.isascii() and "\x1a" not in text else text.translate(_TYPOGRAPHY)


def _encoding(raw: bytes, expected: Sequence[str]) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    even, odd = raw[0:1000:2], raw[1:1000:2]
    if max(even.count(0), odd.count(0)) > len(even) / 2:
        return "utf-16-le" if odd.count(0) > even.count(0) else "utf-16-be"
    with contextlib.suppress(UnicodeDecodeError):
        raw.decode()
        return "utf-8"

    words = [word for word in expected if not word.isascii()]

    def fit(page: str) -> tuple[int, int]:
        """Count the words that the page shows, and then those that it could be given."""
        head = raw[:1_000_000].decode(page, "replace").casefold()
        shown = sum(word.casefold() in head for word in words)
        return shown, sum(word.encode(page, "replace").decode(page) == word for word in words)

    return max(_CODE_PAGES, key=fit)


def is_number(cell: str, marks: Iterable[str] = ".,") -> bool:
    """Tell whether a cell is a number under any of the decimal marks."""
    return any(_NUMBER[mark].fullmatch(cell) for mark in marks)


def with_unit(cell: str) -> tuple[str, str] | None:
    """Split a cell such as `30 min`, `2,8%` or `$5` into its number and its unit."""
    match = _QUANTITY.fullmatch(cell)
    if not match or not is_number(match[2]) or bool(match[1]) == bool(match[3]):
        return None
    return match[2], match[1] or match[3]


def is_quantity(cell: str) -> bool:
    """Tell whether a cell is a number, with or without a unit."""
    return is_number(cell) or with_unit(cell) is not None


def to_number(cell: str, mark: str) -> float:
    """Return the value of a cell that `is_number` under `mark`."""
    digits = re.sub(r"[, ']" if mark == "." else r"[. ']", "", cell)
    return float(digits.replace(",", ".").lower().replace("d", "e"))
