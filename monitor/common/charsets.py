"""Telling how a text file is encoded."""

import codecs
import re

_MARKS = [  # UTF-32 first: its little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
# Bytes that Windows-1252 lacks, words of high bytes, or pieces of UTF-8.
_NOT_WESTERN = re.compile(
    rb"[\x81\x8d\x8f\x90\x9d]|[\x80-\xff]{3}|(?<![A-Za-z])[\x80-\xff]{2}(?![A-Za-z])"
    rb"|[\xc2-\xdf][\x80-\xbf]|[\x82-\x8f][\x40-\xff]"
)


def unicode_form(data: bytes) -> str:
    """The encoding, if it is one of Unicode's."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and 0 in data[:2]:
        return "utf-16-le" if data[0] else "utf-16-be"
    return encoding


def is_western(data: bytes) -> bool:
    """Names last, so Windows-1252 is assumed only for the odd accent or degree sign."""
    return not _NOT_WESTERN.search(data)
