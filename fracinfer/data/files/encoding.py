"""Detect a file's encoding, and decode it."""

import codecs
import re
from collections.abc import Sequence

from fracinfer.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"]
_CODE_PAGES += ["cp932", "gb18030", "cp949", "cp950", "cp874", "mac_roman", "cp850", "koi8_r"]


def decode(
    raw: bytes, source: str, encoding: str | None, wanted: Sequence[str]
) -> tuple[str, list[str]]:
    """The text of a file, and notes on its encoding. ``wanted`` names help to tell code pages."""
    notes = []
    marked = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    name = marked or encoding or _unmarked_unicode(raw)
    if name is None:
        name = _code_page(raw, wanted)
        notes.append(
            f"The file is not Unicode, and was read as {name}. This affects only names: "
            "if they look wrong, set `encoding`."
        )
    elif encoding is None and not name.startswith("utf-8"):
        notes.append(f"The encoding is {name.upper()}.")
    try:
        text = raw.decode(name)
    except UnicodeError as error:
        row = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"{source}, row {row}: this is not {name} text. Set `encoding` to the one that the "
            "file was saved in, or save it again as UTF-8."
        ) from None
    text = text.rstrip("\x00\x1a")  # padding, and the end-of-file mark of DOS
    zeros, controls = text.count("\x00"), re.search("[\x01-\x08]", text)
    if controls or zeros > max(len(text) / 20, 3) or (zeros and "\x1a" in text):
        raise InputError(f"{source} is neither text nor an xlsx workbook. Save it as CSV or xlsx.")
    if zeros:
        row = text.count("\n", 0, max(text.find("\x00\x00"), text.find("\x00"))) + 1
        if "\x00\x00" in text:  # as a crash leaves them, in the place of rows
            raise InputError(
                f"{source}, row {row}: there is a run of zero bytes (NUL), so rows may have been "
                "lost. Restore the file, or remove those bytes."
            )
        notes.append(f"There is a zero byte in row {row}. Each is read as the text <NUL>.")
    return text.replace("\x00", "<NUL>"), notes


def _unmarked_unicode(raw: bytes) -> str | None:
    # A table is mostly ASCII, which UTF-16 writes with every other byte zero.
    even, odd = raw[0:2000:2], raw[1:2000:2]
    for name, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return name
    try:
        raw.decode("utf-8")
    except UnicodeDecodeError:
        return None
    return "utf-8"


def _code_page(raw: bytes, wanted: Sequence[str]) -> str:
    sample = b"\n".join([line[:2000] for line in raw.splitlines() if not line.isascii()][:200])
    readings = {}
    for page in _CODE_PAGES:
        try:
            readings[page] = sample.decode(page).casefold()
        except UnicodeDecodeError:
            continue
    if names := [name.casefold() for name in wanted if not name.isascii()]:
        for page, text in readings.items():
            if all(name in text for name in names):
                return page
    # Isolated accented letters are too few for statistical detection, and usually mean cp1252.
    if "cp1252" in readings and not re.search(rb"[\x80-\xff]{3}", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "latin-1"
