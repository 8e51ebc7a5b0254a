"""Read text, and tables of numbers, as samplers write them and as editors save them again."""

import codecs
import csv
import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import TextIO

import numpy as np

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.ndarrays import Array
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import Findings, note_if

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BLANK = " \t\n\0\x1a\xa0\ufeff"
# Fortran writes D for E, and leaves the letter out before an exponent of three digits.
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])(?:[dD]([+-]?\d+)|([+-]\d{3}))$")
# What a spreadsheet writes for a failed cell starts as a comment does.
_SPREADSHEET_ERROR = re.compile(r'"?#(N/A|[A-Z/0]+[!?])"?[,;\t]')


@dataclass
class TextTable:
    """A file's numbers, and the text around them.

    Attributes
    ----------
    comments
        Each line that starts with ``#``, without it, after the number of rows above it.
    header
        The fields of the last line of text above the numbers that is no comment.
    is_cut
        Whether a last row was left out as incomplete.
    """

    values: Array = field(default_factory=lambda: np.empty((0, 0)))
    comments: list[tuple[int, str]] = field(default_factory=list)
    header: list[str] = field(default_factory=list)
    is_cut: bool = False


@contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    """Open a file by its byte-order mark, else as UTF-8. Only names can be in a code page."""
    with path.open("rb") as file:
        start = file.read(4)
    marked = (name for mark, name in _MARKS.items() if start.startswith(mark))
    with path.open(encoding=next(marked, "utf-8-sig"), errors="replace") as text:
        yield text


def read_lines(path: Path) -> list[str]:
    """Return the lines that are neither blank nor comments; none if there is no such file."""
    if not path.is_file():
        return []
    with open_text(path) as file:
        return [text for line in file if (text := line.strip(_BLANK)) and text[0] != "#"]


def read_settings(path: Path) -> dict[str, str]:
    """Read ``key = value`` lines. The first of a key counts, as in CosmoMC."""
    pairs = [line.partition("=") for line in reversed(read_lines(path))]
    return {
        key.strip(): value.partition("#")[0].strip(" \t\"'") for key, sign, value in pairs if sign
    }


def split_fields(line: str) -> list[str]:
    """Split a line of names or numbers at semicolons, else commas, else white space."""
    delimiter = _delimiter(line)
    if delimiter is None:
        return [text.strip('"') for text in line.split()]
    fields = next(csv.reader([line.rstrip(delimiter + _BLANK)], delimiter=delimiter), [])
    return [text.strip(_BLANK) for text in fields]


def to_number(text: str) -> float:
    """Read a number as C, Fortran, R or a spreadsheet writes it; raise ValueError otherwise."""
    text = text.replace("\u2212", "-").replace(",", ".")
    if text in ("", "NA") or set(text) == {"*"}:
        return np.nan
    return float(_FORTRAN_EXPONENT.sub(lambda match: f"e{match[1] or match[2]}", text))


def read_table(path: Path) -> TextTable:
    """Read rows of numbers. A last row that a running sampler has not finished is left out."""
    try:
        return _read(path, strictly=True)
    except ValueError:
        # The slow way takes more spellings, and names the line at fault.
        return _read(path, strictly=False)


def read_tables(paths: Sequence[Path]) -> tuple[list[TextTable], Findings]:
    """Read the chains of one run, which have the same columns. One may not have begun."""
    read = {path: read_table(path) for path in paths}
    tables = {path: table for path, table in read.items() if len(table.values)}
    if not tables:
        raise EvidenceError(f"{name_some(path.name for path in paths)} holds no draws.")
    widths = {table.values.shape[1]: path.name for path, table in tables.items()}
    if len(widths) > 1:
        raise EvidenceError(
            f"{name_some(widths.values())} have {name_some(widths)} columns, so they are not "
            "chains of one run. Give the list of the files to read."
        )
    cut = [path.name for path, table in tables.items() if table.is_cut]
    empty = [path.name for path in paths if path not in tables]
    return list(tables.values()), note_if(
        cut, f"Left out the unfinished last row of {name_some(cut)}."
    ) + note_if(empty, f"No draws yet in {name_some(empty)}.")


def _read(path: Path, strictly: bool) -> TextTable:
    table = TextTable()
    with open_text(path) as file:
        rows = _rows(file, table)
        if (first := next(rows, None)) is None:
            return table
        rows = chain([first], rows)
        if strictly:
            lines = (line for _, line in rows)
            table.values = np.loadtxt(lines, delimiter=_delimiter(first[1]), ndmin=2, comments=None)
        else:
            table.values = _parse_slowly(rows, len(split_fields(first[1])), path.name)
    return table


def _rows(file: Iterable[str], table: TextTable, n_compared: int = 50) -> Iterator[tuple[int, str]]:
    """Yield the numbered lines of numbers, and record the others in `table`.

    Each is held back until the next is seen, since the last must be compared with the
    `n_compared` before it, to tell whether it is whole.
    """
    recent: deque[tuple[int, str]] = deque(maxlen=n_compared + 1)
    count = 0
    has_line_end = True
    for number, line in enumerate(file, 1):
        text = line.strip(_BLANK)
        if not text or (text[0] in ',;"' and not text.strip(',;"' + _BLANK)):
            continue
        if text.startswith(("#", '"#')) and not _SPREADSHEET_ERROR.match(text):
            table.comments.append((count, text.strip('",;')[1:].strip()))
        elif not count and not _is_numbers(text):
            table.header = split_fields(text)
        else:
            if recent:
                yield recent[-1]
            recent.append((number, text))
            count += 1
            has_line_end = line.endswith("\n")
    if recent:
        table.is_cut = _is_cut([split_fields(text) for _, text in recent], has_line_end)
        if not table.is_cut:
            yield recent[-1]


def _is_cut(rows: list[list[str]], has_line_end: bool) -> bool:
    """Tell whether the last row lacks fields, or has no line end and an odd last number."""
    *others, last = rows
    if not others:
        return not has_line_end
    if len(last) != len(others[-1]) or has_line_end:
        return len(last) < len(others[-1])
    try:
        value = to_number(last[-1])
        usual = [to_number(row[-1]) for row in others]
    except ValueError:
        return True
    # A number loses digits at the end, or its exponent, which moves it out of the column's range.
    is_short = len(last[-1].lstrip("+-")) < min(len(row[-1].lstrip("+-")) for row in others)
    return is_short or bool(abs(value - np.median(usual)) > 3 * np.ptp(usual))


def _parse_slowly(rows: Iterable[tuple[int, str]], width: int, name: str) -> Array:
    def parsed() -> Iterator[list[float]]:
        for number, line in rows:
            fields = split_fields(re.sub(r"\s#.*", "", line))
            if len(fields) != width:
                raise EvidenceError(
                    f"Line {number} of {name} has {len(fields)} values, and the first row has "
                    f"{width}. Mend or delete that line."
                )
            try:
                yield list(map(to_number, fields))
            except ValueError:
                text = next(text for text in fields if not _is_number(text))
                raise EvidenceError(
                    f"Line {number} of {name} holds {text[:40]!r}, which is no number. Mend or "
                    "delete that line."
                ) from None

    return np.fromiter(parsed(), dtype=np.dtype((float, (width,))))


def _delimiter(line: str) -> str | None:
    # Beside white space alone, a comma between digits is a decimal mark.
    is_decimal = re.search(r"[^\s,]\s+[^\s,]", line) and not re.search(r",\D|\D,", line)
    if ";" in line:
        return ";"
    return "," if "," in line and not is_decimal else None


def _is_numbers(line: str) -> bool:
    """Tell a row from a heading. A misspelt number still counts, so that its line gets named."""
    fields = re.findall(r'[^\s,;"]+', line)
    numeric = [text for text in fields if re.match(r"\W*\d", text) or _is_number(text)]
    return 2 * len(numeric) > len(fields) and not re.match(r"\d+[-/.]\d+[-/.]\d+", line)


def _is_number(text: str) -> bool:
    try:
        to_number(text)
    except ValueError:
        return False
    return True
