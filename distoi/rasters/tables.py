"""Images saved as text tables, by a program or a spreadsheet."""

import csv
import re
from pathlib import Path

import numpy as np

from distoi.rasters.contents import Contents
from distoi.rasters.table_labels import from_list, is_evenly_spaced, without_labels
from distoi.support.errors import InputError, note
from distoi.support.text_files import decoded

# Fortran writes its exponents with a D.
_NUMBER = re.compile(r"[+-]?((\d++\.?\d*+|\.\d++)([ed][+-]?\d++)?|nan|inf(inity)?)", re.IGNORECASE)
_MISSING = re.compile(r"na|n/a|null|none|[-*?.]+|#.*", re.IGNORECASE)
_WORD = re.compile(r"(?![eEdD])[^\W\d]")
# Not a spreadsheet's #DIV/0!, #NAME? or #N/A, which must be refused as a value.
_COMMENT = re.compile(r"(#(?![A-Z/0]++[!?]|N/A)|^\s*+(%|```)).*")
_EMPTY_CELLS = re.compile(r'[ "]*+[,;|\t][ ",;|\t]*+')
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+")
Row = tuple[int, list[str]]


def read_table(path: Path, content: bytes) -> Contents:
    """Rows of numbers. Comments, blank rows, and titles or column names above the numbers are skipped."""
    whole = decoded(path, content).replace("\u2212", "-").split("\n")
    lines = [(number, _without_comment(line)) for number, line in enumerate(whole, 1)]
    lines = [(number, line) for number, line in lines if line.strip(' \t,;|"')]
    if not lines:
        return Contents.of(np.empty((0, 0)))
    separator = _separator([line for _, line in lines if not _WORD.search(line)] or [line for _, line in lines[-9:]])
    rows = [(number, _cells(line, separator)) for number, line in lines]
    margin = min(next((at for at, cell in enumerate(cells) if cell), 0) for _, cells in rows[-9:])
    written = dict(lines)
    rows = [(number, cells[margin:] if not any(cells[:margin]) else cells) for number, cells in rows]
    start = next((at for at, (_, cells) in enumerate(rows) if not _is_heading(cells, rows[-1][1])), None)
    if start is None:
        raise InputError(f"{path}: holds no rows of numbers. Save the image as a table, one row a line.")
    above = whole[rows[start][0] - 2].lstrip("#% ") if rows[start][0] > 1 else ""
    before, after = _empty_columns([written[number] for number, _ in rows[start:]], separator)
    if start and separator != " ":
        _refuse_named_empty_column(path, rows[start - 1][1], len(rows[start][1]), before, after)
    heading, rows = _without_row_names(
        path, rows[start - 1][1] if start else _cells(above, separator), rows[start:], start > 0
    )
    table = _numbers(path, rows)
    if (image := from_list(path, table, heading)) is not None:
        return Contents.of(image)
    _check_gaps(path, rows, whole)
    image = without_labels(path, table)
    for count, ends, side in ((before, "begin", "first"), (after, "end", "last")):
        if count:
            note(
                f"{path}: its rows {ends} with a separator, and were read as {image.shape[1]} pixels each. "
                f"If its {side} column is empty, fill in zeros."
            )
    return Contents.of(image)


def _without_comment(line: str) -> str:
    """The blanks before a comment go with it."""
    return line[: found.start()].rstrip(" ") if (found := _COMMENT.search(line)) else line


def _empty_columns(lines: list[str], separator: str) -> tuple[int, int]:
    """How many there may be before the numbers and after them. Many programs also end each row with a separator."""
    if separator == " ":  # blanks that align columns are no empty cells
        are_single = not any("  " in line.strip() for line in lines)
        has_first = all(line.startswith('""') or (are_single and line[0] in " \t") for line in lines)
        return int(has_first), int(all(line.endswith((" ", "\t", '""')) for line in lines))
    filled = [[bool(cell) for cell in _all_cells(line, separator)] + [False] for line in lines]
    before = min(row.index(True) if any(row) else 0 for row in filled)
    after = max(row[::-1].index(True) - 1 if any(row) else 0 for row in filled)
    is_framed = separator == "|" and before > 0 and after > 0  # as in Markdown
    return before - is_framed, after - is_framed


def _refuse_named_empty_column(path: Path, heading: list[str], width: int, before: int, after: int) -> None:
    if width < len(heading) <= before + width + after and all(heading):
        column = heading[0 if before else width]
        raise InputError(f"{path}: the column {column[:30]!r} has no values. Fill in zeros, or remove it.")


def _without_row_names(
    path: Path, heading: list[str], rows: list[Row], is_heading: bool
) -> tuple[list[str], list[Row]]:
    """Names stand under a heading that has none for them, as R and pandas write it, or are plainly text."""
    firsts, width = [cells[0] if cells else "" for _, cells in rows], len(rows[0][1])
    if is_heading and len(heading) > width and not heading[0]:
        raise InputError(f"{path}: the column {heading[width][:30]!r} has no values. Fill in zeros, or remove it.")
    has_corner = is_heading and len(heading) == width and (not heading[0] or any(map(_is_number, heading[1:])))
    has_corner = has_corner and not _is_number(heading[0])
    counts = all(name.isdecimal() and len(name) < 9 for name in firsts) and is_evenly_spaced(np.array(firsts, float), 2)
    lacks_corner = is_heading and len(heading) == width - 1 and (counts or all(map(_is_number, heading)))
    if not (has_corner or lacks_corner or all(map(_is_name, firsts))) or width < 2:
        return heading, rows
    note(f"{path}: its first column ({firsts[0][:20]} to {firsts[-1][:20]}) names the rows, so it was left out.")
    return heading[len(heading) == width :], [(number, cells[1:]) for number, cells in rows]


def _numbers(path: Path, rows: list[Row]) -> np.ndarray:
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
    return np.array([list(map(_value, cells)) for _, cells in rows])


def _check_gaps(path: Path, rows: list[Row], whole: list[str]) -> None:
    """Lines between the rows can part the planes of a cube. Those and the ones around may be rows without values."""
    numbers = np.array([number for number, _ in rows])
    ends = np.flatnonzero(np.diff(numbers) > 1) + 1
    heights = set(np.diff([0, *ends, len(rows)]).tolist())
    if len(ends) and len(heights) == 1 and (height := heights.pop()) > 2:
        raise InputError(
            f"{path}: holds {len(ends) + 1} blocks of {height} rows, which could be one image or several. "
            "Save one alone, or remove the lines between them."
        )
    beside = sorted({*(numbers - 1), *(numbers + 1)} & set(range(1, len(whole) + 1)))
    if empty := [number for number in beside if _EMPTY_CELLS.fullmatch(whole[number - 1])]:
        note(f"{path}, line {empty[0]}: has only empty cells, so it was skipped. If it is a row, fill in zeros.")


def _separator(lines: list[str]) -> str:
    """A comma separates only when nothing else does: otherwise it is a decimal comma."""
    for mark in ";|":
        if any(mark in line for line in lines):
            return mark
    if any(re.search(r'[\d."][ \t]+[-+"]?[\d.]', line) for line in lines):
        return "\t" if all("\t" in line.strip() for line in lines) else " "
    return ","


def _all_cells(line: str, separator: str) -> list[str]:
    try:
        cells = line.split() if separator == " " else next(csv.reader([line], delimiter=separator))
    except csv.Error:  # a cell too long to be a number, which is refused with its line
        cells = line.split(separator)
    return [cell.strip(' \t"') for cell in cells]


def _cells(line: str, separator: str) -> list[str]:
    cells = _all_cells(line, separator)
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell.replace(",", ".")) is not None


def _is_name(cell: str) -> bool:
    return bool(cell) and not _is_number(cell) and not _MISSING.fullmatch(cell)


def _is_heading(cells: list[str], last: list[str]) -> bool:
    """A title, the columns' names, or their coordinates beside an empty or a named corner."""
    if not cells or not any(map(_is_number, cells)):
        return not cells or any(map(_is_name, cells)) or len(cells) != len(last)
    if len(cells) != len(last) and _is_name(cells[0]):
        return True
    has_corner = len(cells) == len(last) and (not cells[0] or (_is_name(cells[0]) and _is_number(last[0])))
    labels = cells[1:] if has_corner else cells if len(cells) == len(last) - 1 else ["?"]
    return all(map(_is_number, labels)) and is_evenly_spaced(np.array(list(map(_value, labels))), 2 + bool(cells[0]))


def _value(cell: str) -> float:
    return float(cell.replace(",", ".").lower().replace("d", "e"))


def _refuse_ambiguous_commas(path: Path, rows: list[Row]) -> None:
    commas = [(number, cell) for number, cells in rows for cell in cells if "," in cell]
    plain = any("," not in cell and cell.strip("0") for _, cells in rows for cell in cells)
    if commas and plain and all(_GROUPED.fullmatch(cell) for _, cell in commas):
        number, cell = commas[0]
        raise InputError(
            f"{path}, line {number}: the comma in {cell!r} could mark decimals or thousands. "
            "Save the table with decimal points and no thousands separators."
        )
