"""Images saved as text tables, by a program or a spreadsheet."""

import csv
import re
from pathlib import Path

import numpy as np

from distoi.support.errors import InputError
from distoi.support.text_files import read_text

_LARGEST_FILE = 100_000_000
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|nan|inf(inity)?)", re.IGNORECASE)
_WORD = re.compile(r"(?![eE])[^\W\d]")
# Not a spreadsheet's #DIV/0!, #NAME? or #N/A, which must be refused as a value.
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A).*")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+")


def read_table(path: Path) -> np.ndarray:
    """Rows of numbers. Comments, blank rows, and titles or column names above the numbers are skipped."""
    text = read_text(path, _LARGEST_FILE).replace("\u2212", "-")
    lines = [(number, _COMMENT.sub("", line)) for number, line in enumerate(text.split("\n"), 1)]
    lines = [(number, line) for number, line in lines if line.strip(' \t,;|"')]
    if not lines:
        return np.empty((0, 0))
    separator = _separator([line for _, line in lines if not _WORD.search(line)] or [line for _, line in lines])
    rows = [(number, _cells(line, separator)) for number, line in lines]
    while rows and _is_heading(rows[0][1], len(rows[-1][1])):
        del rows[0]
    if not rows:
        raise InputError(f"{path}: holds no rows of numbers. Save the image as a table, one row a line.")
    _refuse_ambiguous_commas(path, rows)
    width = len(rows[0][1])
    for number, cells in rows:
        if len(cells) != width:
            raise InputError(
                f"{path}, line {number}: {len(cells)} values, but line {rows[0][0]} has {width}. "
                "Give every row the same length."
            )
        for cell in cells:
            if not _is_number(cell):
                raise InputError(
                    f"{path}, line {number}: {cell[:30]!r} is not a number. "
                    "Write every pixel as a plain number, without thousands separators."
                )
    return np.array([[float(cell.replace(",", ".")) for cell in cells] for _, cells in rows])


def _separator(lines: list[str]) -> str:
    """A comma separates only when nothing else does: otherwise it is a decimal comma."""
    for mark in ";|":
        if any(mark in line for line in lines):
            return mark
    if any(re.search(r'[\d."][ \t]+[-+"]?[\d.]', line) for line in lines):
        return "\t" if all("\t" in line.strip() for line in lines) else " "
    return ","


def _cells(line: str, separator: str) -> list[str]:
    cells = line.split() if separator == " " else next(csv.reader([line], delimiter=separator))
    cells = [cell.strip(' \t"') for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell.replace(",", ".")) is not None


def _is_heading(cells: list[str], width: int) -> bool:
    numeric = [_is_number(cell) for cell in cells]
    return not any(numeric) or (len(cells) != width and not numeric[0])


def _refuse_ambiguous_commas(path: Path, rows: list[tuple[int, list[str]]]) -> None:
    commas = [(number, cell) for number, cells in rows for cell in cells if "," in cell]
    plain = any("," not in cell and cell.strip("0") for _, cells in rows for cell in cells)
    if commas and plain and all(_GROUPED.fullmatch(cell) for _, cell in commas):
        number, cell = commas[0]
        raise InputError(
            f"{path}, line {number}: the comma in {cell!r} could mark decimals or thousands. "
            "Save the table with decimal points and no thousands separators."
        )
