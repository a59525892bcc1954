"""What the user may say about a table where the file does not say it."""

from dataclasses import dataclass

from polyquery.errors import BadValueError

SPACES = " "  # as a delimiter: any run of spaces and tabs
DATE_ORDERS = ("dmy", "mdy", "ymd")

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": SPACES, "comma": ",", "semicolon": ";"}
_DECIMAL_NAMES = {"point": ".", "comma": ","}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Each field is a flag of the command line, and messages call it so. None means: work it out."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    header: bool | None = None
    skip: int = 0
    sheet: str | None = None
    table: int | None = None
    missing: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.encoding is not None:
            _check_encoding(self.encoding)
        if self.delimiter is not None:
            object.__setattr__(self, "delimiter", _delimiter(self.delimiter))
        if self.decimal is not None:
            object.__setattr__(self, "decimal", _decimal_mark(self.decimal))
        if self.date_order not in (None, *DATE_ORDERS):
            raise BadValueError(f"--date-order must be dmy, mdy or ymd, not {self.date_order!r}")
        if self.skip < 0:
            raise BadValueError(f"--skip must be 0 or more, not {self.skip}")
        if self.table is not None and self.table < 1:
            raise BadValueError(f"--table counts from 1, so it cannot be {self.table}")
        object.__setattr__(self, "missing", tuple(code.strip() for code in self.missing))


def _check_encoding(name: str) -> None:
    try:
        "0".encode(name)
    except (LookupError, ValueError):
        raise BadValueError(f"--encoding {name!r} is unknown", "examples are utf-8, cp1252 and gbk") from None


def _delimiter(word: str) -> str:
    delimiter = _DELIMITER_NAMES.get(word.lower(), word)
    if len(delimiter) != 1 or delimiter.isalnum() or delimiter in '"\r\n\0':
        raise BadValueError(f"--delimiter must be tab, space or one punctuation mark, not {word!r}")
    return delimiter


def _decimal_mark(word: str) -> str:
    mark = _DECIMAL_NAMES.get(word.lower(), word)
    if mark not in _DECIMAL_NAMES.values():
        raise BadValueError(f"--decimal must be point or comma, not {word!r}")
    return mark
