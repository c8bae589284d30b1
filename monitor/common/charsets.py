"""Telling how a text file is encoded."""

import codecs
import re

_BYTE_ORDER_MARKS = [  # UTF-32 first: its little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_NOT_WESTERN = re.compile(
    rb"[\x81\x8d\x8f\x90\x9d]"  # bytes that Windows-1252 lacks
    rb"|[\x80-\xff]{3}"  # a word with no ASCII letters, as in Cyrillic
    rb"|(?<![A-Za-z])[\x80-\xff]{2}(?![A-Za-z])"  # a short word of that kind
    rb"|[\xc2-\xdf][\x80-\xbf]"  # a letter in UTF-8
    rb"|[\x82-\x8f][\x40-\xff]"  # a letter in Shift JIS
)


def unicode_form(data: bytes) -> str:
    """Which of Unicode's encodings it is in, supposing that it is in one."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    if 0 in data[:2]:  # in UTF-16, one of the two bytes of an ASCII letter is zero
        return "utf-16-le" if data[0] else "utf-16-be"
    return "utf-8-sig"


def is_western(data: bytes) -> bool:
    """Whether it looks like Windows-1252: ASCII, with the odd accent or degree sign.

    The test is strict because a name that is read wrongly would be stored for good.
    """
    return not _NOT_WESTERN.search(data)
