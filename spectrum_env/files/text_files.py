"""Reading users' text files, however their editor or spreadsheet saved them."""

import codecs
import re
import tomllib
import warnings
from os import PathLike
from typing import Any

from spectrum_env.sizes import MAX_FILE_BYTES

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
LOOKALIKES = {
    "[\xa0\u2007\u2009\u202f]": "a non-breaking space",
    "[\u2018-\u201d]": "a curly quote",
}
WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_text(
    path: str | PathLike[str], encoding: str | None = None, most_bytes: int = MAX_FILE_BYTES
) -> str:
    """The file's text, with "\\n" for every kind of line end."""
    with open(path, "rb") as file:
        content = file.read(most_bytes + 1)
    if len(content) > most_bytes:
        raise ValueError(f"{path} is larger than the limit of {most_bytes:,} bytes")
    if content.startswith(WORKBOOK_MARKS):
        raise ValueError(f"{path} is a workbook or an archive, not text; save it as CSV")
    encoding = encoding or _unicode_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"encoding must be a name such as 'cp1251'; got {encoding!r}") from None
    except UnicodeDecodeError as error:
        if encoding:
            raise ValueError(f"{path} is not valid {encoding} at byte {error.start}") from None
        # Code pages agree on digits, separators and the names we look for.
        text = content.decode("cp1252", errors="replace")
    text = re.sub(r"\r*\n|\r", "\n", text.replace("\ufeff", "")).rstrip("\x1a\0")
    if "\0" in text:
        raise ValueError(f"{path} is not a text file")
    return text


def _unicode_encoding(content: bytes) -> str | None:
    for mark, encoding in MARKS:
        if content.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows as a zero beside each Latin letter.
    even = content[0::2].count(0)
    odd = content[1::2].count(0)
    if max(even, odd) > len(content) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def read_toml(path: str | PathLike[str]) -> tuple[str, dict[str, Any]]:
    text = read_text(path)
    try:
        data = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ValueError(f"{path} is not valid TOML: {error}{_lookalike(text, error)}") from None
    if not str(data).isascii() and not _is_unicode(path):
        advice = "its letters were read as cp1252; save it as UTF-8"
        warnings.warn(f"{path} is not Unicode, so {advice}", stacklevel=2)
    return text, data


def _is_unicode(path: str | PathLike[str]) -> bool:
    with open(path, "rb") as file:
        content = file.read()
    return bool(_unicode_encoding(content)) or content.decode(errors="ignore").encode() == content


def _lookalike(text: str, error: Exception) -> str:
    """Names a character on the faulty line that a word processor or web page put there."""
    at = re.search(r"at line (\d+)", str(error))
    lines = text.rstrip("\n").split("\n")
    number = int(at[1]) if at else len(lines)
    line = lines[number - 1] if number <= len(lines) else ""
    for pattern, name in LOOKALIKES.items():
        if re.search(pattern, line):
            return f"; that line holds {name}: type a plain one"
    return ""


def line_of_key(text: str, keys: tuple[str | int, ...]) -> int | None:
    """The line that defines a nested key, which tomllib does not report."""
    names = [key for key in keys if isinstance(key, str)]
    if not names:
        return None
    lines = text.split("\n")
    candidates = [number for number, line in enumerate(lines, 1) if names[-1] in line.split("#")[0]]
    for number in candidates[:200]:
        # The key is defined here if the text up to the end of this statement holds it.
        for end in range(number, min(number + 200, len(lines)) + 1):
            try:
                found: Any = tomllib.loads("\n".join(lines[:end]))
                for key in keys:
                    found = found[key]
            except tomllib.TOMLDecodeError:
                continue
            except (LookupError, TypeError):
                break
            return number
    return line_of_key(text, keys[:-1])
