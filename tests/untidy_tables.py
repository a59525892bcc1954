"""Made-up tables with the irregularities of real ones, and everything that a reader says about one."""

import io
import random

from polyquery.errors import BadValueError
from polyquery.files.tables import ReadOptions, read_table

ODD_CELLS = [
    *("", "NA", "nan", "-", "#DIV/0!", "#N/A", "***", "BDL", " BDL", "NaN ", "-nan", "null"),
    *("-999", "-9999", "-1", "1e20", "0", "+1.5", " 2.5 ", "1e-400", "4.9e-324", "-0.0", ".5", "5."),
    *("1.5D+02", "0.12-105", "−1.5", "1 234.5", "1'234.5", "12345678901234567890", "9007199254740993"),
]
FAULTS = [
    *(
        "inf",
        "-Infinity",
        "1e999",
        "abc",
        "2 kg",
        "5%",
        "0x10",
        "1_000",
        "1e",
        "nan(1)",
        "+-1",
        "24N",
        "\ufeff1",
    ),
    *(
        "1,5",
        "1.5",
        "1,234",
        "0,123",
        "1,234.5",
        "1.234.567",
        "2024-01-31",
        "2024-02-30",
        "13/01/2024",
        "1:61:00",
    ),
    *("01/13/2024", "2024-01-31T10:00:00.123456789", "2024-01-31T10:00Z", "5:30", "Total", "\x0c", "1\0"),
]
NOTES = [
    "ok",
    "café",
    "a, b; c",
    'a 5" pipe',
    "3rd",
    "two\nlines",
    "a\n\n1,2\nb",
    "# 5",
    "total",
    "",
    "run 7",
]
ODD_LINES = ["", "", "# note", "  # x y", "% 1 2", "// 3", "-----", ",,", ";;", "Run 2", '"', 'x,"open', " "]


def _styles(rng):
    """Each gives the cell of a row."""
    start = rng.choice([0, 990, 17 * 10**17])
    return [
        lambda row: repr(rng.gauss(0, 1) * 10 ** rng.randint(-9, 9)),
        lambda row: f"{rng.gauss(0, 1):.25f}",
        lambda row: f"{rng.expovariate(1):.18e}",
        lambda row: f"{rng.uniform(1, 999):.3f}",
        lambda row: f"{rng.uniform(0, 20):.3f}",
        lambda row: f"{row * 30.5:,.2f}",
        lambda row: f"{row / 4}",
        lambda row: str(start + row),
        lambda row: str(row % 17),
        lambda row: f"2024-{1 + row // 28 % 12:02}-{1 + row % 28:02}",
        lambda row: f"2024-03-01 {row // 60:02}:{row % 60:02}:07" + ".5" * (row > 40),
        lambda row: f"{1 + row // 4 % 28:02}/03/2024",
        lambda row: f"{(row + 1) % 24}:05:00",
    ]


def untidy_table(seed):
    """The bytes of a file, and options to read it with."""
    rng = random.Random(seed)
    delimiter, is_comma, quotes_all = rng.choice(",,,;\t| "), rng.random() < 0.2, rng.random() < 0.1
    styles = rng.choices(_styles(rng), k=rng.randint(1, 4))
    styles += [lambda row: rng.choice(notes)] * (rng.random() < 0.35)
    notes, gap = rng.sample(NOTES, 3), delimiter + " " * rng.choice([0, 0, 0, 1, 3])
    rng.shuffle(styles)
    odd, faults, odd_lines, ragged = (rng.choice([0, 0, rate]) for rate in (0.06, 0.006, 0.04, 0.01))
    ending = gap * (rng.random() < 0.1)

    def cell(text):
        text = text.translate(str.maketrans(".,", ",.")) if is_comma else text
        text = rng.choice(ODD_CELLS) if rng.random() < odd else text
        text = rng.choice(FAULTS) if rng.random() < faults else text
        needs_quotes = quotes_all or delimiter in text or "\n" in text
        return '"' + text.replace('"', '""') + '"' if needs_quotes else text

    header = gap.join(["time", "Load", "b", "c", "d"][: len(styles)])
    lines = rng.choice([[], [], ["Bench 7", ""], ["# missing: -1"]]) + [header] * (rng.random() < 0.8)
    for row in range(count := rng.randint(1, 70)):
        cells = [cell(style(row)) for style in styles]
        cells = rng.choice([cells[:-1], [*cells, "7"], [*cells, ""]]) if rng.random() < ragged else cells
        lines += [gap.join(cells) + ending]
        lines += rng.choices([*ODD_LINES, header], k=rng.randint(1, 2)) if rng.random() < odd_lines else []
    sums = gap.join([str(count * (count - 1) / 8)] * len(styles))
    lines += rng.choice([[], [], [""], ["", "End of run"], [f"Total{gap}5"], [sums]])
    text = "\n".join(lines).replace("\n", rng.choice(["\n", "\n", "\r\n", "\r", "\r\r\n"]))
    options = rng.choice(
        [{}] * 6
        + [{"missing": ("BDL", "0")}, {"decimal": ".,"[is_comma]}, {"skip": rng.randint(1, 30)}]
        + [{"table": 1}, {"date_order": "dmy"}, {"header": False}]
    )
    return text.encode(rng.choice(["utf-8"] * 4 + ["utf-8-sig", "utf-16", "cp1252"]), "replace"), options


def all_about(data, options):
    """Every value to the bit, and every message."""
    try:
        table = read_table(io.BytesIO(data), ReadOptions(**options))
    except BadValueError as error:
        return {"refusal": str(error)}
    found = {name: getattr(table, name) for name in ("names", "notes", "warnings", "delimiter")}
    found |= {"lines": table.lines.tolist(), "value columns": table.value_columns()}
    numbers = range(1, len(table.names) + 1)
    table.prefetch(numbers[:2])
    for number in numbers:
        found[f"cells {number}"] = table.cells(number)
        try:
            values, warnings = table.column_and_warnings(number)
            found[f"column {number}"] = values.dtype.str, values.view("i8").tolist(), warnings
        except BadValueError as error:
            found[f"column {number}"] = str(error)
    return found
