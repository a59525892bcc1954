"""The last number in a program's output. Whatever could be misread is refused, never passed over."""

import re

_ESCAPE_SEQUENCE = re.compile(r"\x1b\[[0-?]*[ -/]*[@-~]")  # colours and cursor movements
_LEADER = re.compile(r"\.{2,}")  # as in "drag....15"
_MINUS_SIGNS = str.maketrans(dict.fromkeys("−–\u2010\u2011\u2012\ufe63\uff0d", "-"))
# Just before a number, these may stand for its sign or hide its first digits: a byte that is not UTF-8 (with
# the second byte of its character), a NUL of UTF-16, a long dash, or the ? for what a code page lacks.
_UNCLEAR_LEAD = re.compile(r"(?:\ufffd[|\\\]]?|[\x00\u2014\u2015]|(?:^|[\s=:]|\d[eEdD])\?)\Z")
_TOKEN = re.compile(
    r"""
    (?P<word> [^\W\d] \w* (?: (?: [-./\\] | (?:\^|\*\*)-? ) \w+ )* )    # run2, v1.2, out/3.dat, m/s^2
    | (?P<numeral>                  # all that clings to a number, so that no part is taken for the whole
        [-+]* \.? \d
        (?: [\w.#*/^+-] | [,:'\u00a0\u2009\u202f](?=\d) | (?<=[\d.][ED])[ ](?=\d) )*
    )
    | [*∞]+
    """,
    re.VERBOSE,
)
_NO_VALUE = re.compile(r"(?i:[qs]?nan[qs]?|inf|infinity|null)|None|NA|N/A")
_PLAIN = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[edq]([-+]?\d+))?", re.IGNORECASE)
_WIDE_EXPONENT = re.compile(r"([-+]?\d*\.\d+)([-+]\d{3})")  # Fortran drops the letter to fit three digits
_WITH_UNIT = re.compile(r"([-+]?\d*\.\d+)(?:[eEdD]([-+]?\d+))?(?![eEdDijIJ]$)[^\W\d]+(?:/[^\W\d]+)?")
# A comma surely separates if the last field has a point, and is no group of thousands as in 1,234.5.
_LAST_FIELD = re.compile(r"(?:.*\.[^,]*,|.*,(?!\d{3}\.))(\d+\.[^,]*)")


class OutputError(ValueError):
    """The output does not end in a number that can be trusted."""


def last_number(output: str) -> float:
    """The last number in the text.

    >>> last_number("step 7: drag = 1.5D-3 in run2")
    0.0015
    """
    for line in reversed(output.splitlines()):
        plain = plain_text(line)
        for token in reversed(list(_TOKEN.finditer(plain))):
            if token["numeral"]:
                if lead := _UNCLEAR_LEAD.search(plain[max(token.start() - 3, 0) : token.start()]):
                    raise OutputError(
                        f"the last value printed, {token[0]!r:.60}, follows {lead[0]!r}, which may be a "
                        "part of it; print the result in ASCII or UTF-8, after a space"
                    )
                return _read(token["numeral"].removesuffix("."))
            if not token["word"] or _NO_VALUE.fullmatch(token["word"]):
                raise OutputError(f"the last value printed is {token[0]!r:.60}")
    last = last_line(output)
    raise OutputError(f"no number was printed; the last line is {last!r}" if last else "nothing was printed")


def plain_text(output: str) -> str:
    """Without colours and rows of dots, and with the minus sign of ASCII."""
    return _LEADER.sub(" ", _ESCAPE_SEQUENCE.sub("", output)).translate(_MINUS_SIGNS)


def last_line(output: str) -> str:
    """The last line that is not blank, cut to a length that suits a message."""
    lines = _ESCAPE_SEQUENCE.sub("", output).strip().splitlines()
    return lines[-1].strip()[:200] if lines else ""


def _read(numeral: str) -> float:
    field = listed[1] if (listed := _LAST_FIELD.fullmatch(numeral)) else numeral
    for form in (_PLAIN, _WIDE_EXPONENT, _WITH_UNIT):
        if number := form.fullmatch(field):
            return float(f"{number[1]}e{number[2] or 0}")
    advice = "print a decimal point and no grouping" if "," in field else "print the result last, on its own"
    raise OutputError(f"the last value printed, {numeral!r:.60}, is not clearly one number; {advice}")
