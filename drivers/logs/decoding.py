"""From a text file's bytes to UTF-8 with plain line ends."""

import codecs
import re

from controller.errors import InputError
from drivers.logs.headers import fold
from drivers.logs.quality import LogQuality
from drivers.logs.settings import LogSettings

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = (
    "cp1252", "utf-8", "cp1250", "cp1251", "gb18030", "cp932", "cp949", "cp950", "cp1253",
    "cp1254", "cp1256", "cp850", "mac_roman",
)  # fmt: skip
_SAMPLE_BYTES = 200_000
_MOST_CONTROL_BYTES = 0.02


def as_utf8(content: bytes, source: str, settings: LogSettings, quality: LogQuality) -> bytes:
    """A byte that the encoding does not allow becomes U+FFFD, and so spoils only its own cell."""
    encoding = _marked_encoding(content) or settings.encoding
    if encoding is None and not content.isascii():
        try:
            content.decode("utf-8")
        except UnicodeDecodeError:
            encoding = _code_page(content[:_SAMPLE_BYTES], settings)
            quality.note(
                f"{source} is not valid UTF-8, and was read as {encoding}. "
                "If that is wrong, set encoding in [log]."
            )
    if encoding:
        content = content.decode(encoding, "replace").removeprefix("\ufeff").encode()
    sample = content[:_SAMPLE_BYTES]
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", sample)) > _MOST_CONTROL_BYTES * len(sample):
        raise InputError(f"{source} is not a text file; export the log as CSV, TSV, xlsx or lvm")
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    # A power cut leaves NUL bytes behind, and DOS ends a file with Ctrl-Z.
    return (content.replace(b"\0", b"") if b"\0" in content else content).removesuffix(b"\x1a")


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        high, low = content[start:1000:2], content[1 - start : 1000 : 2]
        if 2 * high.count(0) > len(high) and 10 * low.count(0) < len(low):
            return encoding
    return None


def _code_page(sample: bytes, settings: LogSettings) -> str:
    """The code page in which the rig file's own words appear, or else the likeliest one."""
    codes = settings.phase.codes if settings.phase and settings.phase.codes else {}
    words = [*settings.column_names, *(code for listed in codes.values() for code in listed)]
    if foreign := [fold(word) for word in words if not word.isascii()]:
        texts = {page: fold(sample.decode(page, "replace")) for page in _CODE_PAGES}
        return max(texts, key=lambda page: sum(word in texts[page] for word in foreign))
    if not re.search(rb"[\x80-\xff]{4}", sample):  # single accents and symbols among ASCII
        return "utf-8" if re.search(rb"[\xc2\xc3][\x80-\xbf]", sample) else "cp1252"
    from charset_normalizer import from_bytes

    text = b" ".join(re.findall(rb"[^\n\r]*[\x80-\xff][^\n\r]*", sample[:10_000]))
    guess = from_bytes(text, cp_isolation=list(_CODE_PAGES)).best()
    return guess.encoding if guess else "cp1252"
