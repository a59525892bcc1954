"""A program's output as text. Nothing says which encoding it has."""

import codecs
import re
from contextlib import suppress

# Latin, Greek, dashes and the minus sign. Two bytes of ASCII text, misread as UTF-16, give none of these.
_USUAL = re.compile("[\x01-\u03ff\u2010-\u2015\u2212]+")
_MARKS = {"utf-16-le": codecs.BOM_UTF16_LE, "utf-16-be": codecs.BOM_UTF16_BE}


def decoded(output: bytes) -> str:
    """UTF-16 where the output clearly is that, and else UTF-8 with U+FFFD for each byte that is not.

    >>> decoded("-1.5".encode("utf-16-le"))
    '-1.5'
    """
    for codec, mark in _MARKS.items():
        with suppress(UnicodeDecodeError):
            text = output.removeprefix(mark).decode(codec)
            # Even after a mark the end is checked, since a script may go on in another encoding.
            if _USUAL.fullmatch(text[-1:] if output.startswith(mark) else text):
                return text
    return output.decode(errors="replace")
