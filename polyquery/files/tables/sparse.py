"""Close the gaps in an .xlsx file whose sheets have stray cells far below the rest.

calamine fills in every cell up to the last one, so a space in the last row would cost it a gigabyte.
"""

import io
import re
import zipfile
import zlib

_ROW = re.compile(rb'<(?:\w+:)?row [^>]*?\br="(\d+)"')
_REFERENCE = re.compile(rb'(<(?:\w+:)?(?:row|c) [^>]*?\br="[A-Z]*)(\d+)"')
_MAX_GAP = 10_000  # calamine fills this many empty rows in no time
_MAX_SHEET_BYTES = 5_000_000  # a larger sheet takes long anyway, and is not worth unpacking twice


def without_gaps(data: bytes) -> bytes:
    """The workbook with far rows moved up. Other formats come back as they are."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as book:
            moved = {
                entry.filename: closed
                for entry in book.infolist()
                if re.fullmatch(r"xl/worksheets/[^/]+\.xml", entry.filename)
                and entry.file_size <= _MAX_SHEET_BYTES
                and (closed := _closed(book.read(entry)))
            }
            if not moved:
                return data
            stream = io.BytesIO()
            with zipfile.ZipFile(stream, "w") as copy:
                for name in book.namelist():
                    copy.writestr(name, moved.get(name) or book.read(name))
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError):  # calamine will say why
        return data
    return stream.getvalue()


def _closed(sheet: bytes) -> bytes | None:
    places, shift, above = {}, 0, 0
    for row in map(int, _ROW.findall(sheet)):
        shift += max(0, row - above - _MAX_GAP)
        places[row], above = row - shift, row
    if not shift:
        return None
    return _REFERENCE.sub(lambda it: b'%s%d"' % (it[1], places.get(int(it[2]), int(it[2]))), sheet)
