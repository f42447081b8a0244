"""Cut a fixed-width table at the gutters that run down all its lines, so cells may hold spaces.

Each function gives None where the alignment proves nothing, and the text is then split into words.
"""

import itertools
import re
import unicodedata
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxsurv.data._files._cells import Row, is_number, is_word, tidy

_SAMPLE = 200
_MOST_TITLES = 20
_WIDEST = 20_000  # characters in a line
_NOT_A_ROW = re.compile(r"\s*|[ +]*[-=]{3}[-=+ ]*|#(?: .*)?")  # a blank, a rule or a comment

Span = tuple[int, int]  # of a column's characters


class _Table(NamedTuple):
    cells: list[list[str]]  # by line
    wide: bool  # every gutter has two spaces or more, which no cell has
    measured: bool  # some column is numbers, under a name if there are names


class _Trial(NamedTuple):
    sample: _Table  # of its first lines
    start: int
    end: int
    named: bool  # its first line is a header


def aligned_rows(
    lines: list[str], sep: str, header: int | None, footer: int | None, spaced: bool
) -> list[Row] | None:
    """`sep` is the likeliest separator otherwise. `spaced` says that the caller gave " "."""
    used = [at for at, line in enumerate(lines) if not _NOT_A_ROW.fullmatch(line)]
    texts = [unicodedata.normalize("NFC", lines[at]).rstrip() for at in used]
    apart = [not k or not lines[at - 1].strip() for k, at in enumerate(used)]
    starts = range(min(len(used) - 1, _MOST_TITLES))
    starts_given = [k for k in starts if header is None or used[k] + 1 == header]
    trials = [t for t in _headed(texts, apart, starts_given, footer) if _beats(sep, t.sample)]
    if not trials and not header and sep == " ":
        end = len(texts) - (footer or 0)
        sample = _cut(texts[:end][:_SAMPLE], named=False)
        if sample and (sample.measured or header == 0) and all(sample.cells[0]):
            trials = [_Trial(sample, 0, end, named=False)]
    if not trials:
        return None
    # A title that is taken for the header hides gutters.
    sample, start, end, named = max(trials, key=lambda trial: len(trial.sample.cells[0]))
    block = texts[start:end]
    even = sep == " " and len({len(text.split()) for text in block}) == 1
    if (even and (spaced or not _joins_words(sample))) or not (table := _cut(block, named)):
        return None
    cells = [[tidy(text)] for text in texts]
    cells[start:end] = table.cells
    if named:
        cells[start][0] = cells[start][0] or "column1"
    return [Row(at + 1, row) for at, row in zip(used, cells, strict=True)]


def _headed(
    texts: list[str], apart: list[bool], starts: list[int], footer: int | None
) -> Iterator[_Trial]:
    """The readings that take one of the first lines for the header. `apart`: a blank precedes."""
    for start in (k for k in starts if any(map(is_word, texts[k].split()))):
        opens = len(starts) == 1 or (apart[start] and not apart[start + 1])
        ends = _ends(apart, start, footer)
        for end in ends:
            sample = _cut(texts[start:end][:_SAMPLE], named=True)
            if sample is None or not (opens or (sample.measured and all(sample.cells[1]))):
                continue
            if end != ends[-1] and len(texts[end - 1].split()) < len(sample.cells[0]):
                continue  # a remark that happens to be aligned
            yield _Trial(sample, start, end, named=True)
            if sample.measured:
                return


def _beats(sep: str, table: _Table) -> bool:
    """Whether the gutters are likelier than a mark, which may be part of a cell: "Lee, Ann"."""
    if sep == " ":
        return True
    ends = (cell[:1] + cell[-1:] for row in table.cells for cell in row)
    marked = sep in "".join(table.cells[0]) or any(sep in each for each in ends)
    return (table.wide or table.measured) and not marked


def _joins_words(table: _Table) -> bool:
    """Every line has as many words. Whether the gutters show that some of them belong together."""
    columns = [[cell.split() for cell in cells] for cells in zip(*table.cells, strict=True)]
    if any(len(set(map(len, column))) > 1 for column in columns):
        return True
    parts = [p for column in columns if len(column[0]) > 1 for p in zip(*column[1:], strict=True)]
    return table.wide and bool(parts) and not any(map(_is_numeric, parts))


def _ends(apart: list[bool], start: int, footer: int | None) -> list[int]:
    """Where the table may end. Remarks after a blank line need not be aligned."""
    count = len(apart)
    if footer is not None:
        return [max(count - footer, 0)]
    last = range(max(start + 3, count - 5), count)
    return [count, *(k for k in reversed(last) if apart[k] and not apart[start + 2])]


def _cut(block: list[str], named: bool) -> _Table | None:
    if len(block) < 2 or max(map(len, block)) > _WIDEST:
        return None
    if not any("  " in f" {text}" for text in block):  # nothing was padded to make it align
        return None
    if any("\t" in text or ' "' in f" {text}" for text in block):
        return None
    spans = _filled_spans(block)
    table = _table(block, _between_wide_gutters(spans, block, named), named)
    return table or (_table(block, _under_names(spans, block), named) if named else None)


def _table(block: list[str], spans: list[Span] | None, named: bool) -> _Table | None:
    if spans is None or len(spans) < 2:
        return None
    cells = [[tidy(text[a:b]) for a, b in spans] for text in block]
    names = cells[0] if named else [""] * len(spans)
    columns = list(zip(*cells[named:], strict=True))
    if any("  " in name for name in names) or 2 * sum(map(is_number, names)) >= len(names):
        return None
    if named and not all(names[1:]):
        return None
    if not all(map(_is_one_column, names, columns)) or _has_shifted_row(cells[named:], columns):
        return None
    narrow = [k for k in range(1, len(spans)) if spans[k - 1][1] + 1 == spans[k][0]]
    if any("" in columns[k - 1] + columns[k] for k in narrow):  # words may align by chance
        return None
    numeric = [name for name, values in zip(names, columns, strict=True) if _is_numeric(values)]
    words = " ".join(names).split()
    measured = any(map(is_word, numeric)) and all(map(is_word, words)) if named else bool(numeric)
    return _Table(cells, not narrow, measured)


def _filled_spans(block: list[str]) -> list[Span]:
    filled = np.zeros(max(map(len, block)) + 2, bool)
    for text in block:
        filled[1 : len(text) + 1] |= np.frombuffer(text.encode("utf-32-le"), "<u4") != ord(" ")
    return [(a, b) for a, b in np.flatnonzero(np.diff(filled)).reshape(-1, 2).tolist()]


def _under_names(spans: list[Span], block: list[str]) -> list[Span] | None:
    """A span with no name or no values is the rest of a column that is one space away."""
    head, body = block[0], block[1:]

    def is_whole(span: Span) -> bool:
        return bool(head[slice(*span)].strip()) and any(_column(body, span))

    spans, at = list(spans), 0
    while at < len(spans):
        start, stop = span = spans[at]
        left = at > 0 and spans[at - 1][1] + 1 == start and is_whole(spans[at - 1])
        right = at + 1 < len(spans) and spans[at + 1][0] - 1 == stop
        nameless = not head[start:stop].strip()
        if is_whole(span) or (not at and nameless and _is_index(spans, body)):
            at += 1
            continue
        if left and right:  # a name is flush with the start of its column, or with the end
            following = next(filter(is_whole, spans[at + 1 :]), None)
            left = following is None or _flush(block, spans[at - 1]) == (True, False)
            right = following is not None and _flush(block, following) == (False, True)
            if left == right:
                return None
        if left:
            spans[at - 1 : at + 1] = [(spans[at - 1][0], stop)]
        elif right:
            spans[at : at + 2] = [(start, spans[at + 1][1])]
        elif nameless:
            return None
        else:  # a column that is empty
            at += 1
    return spans


def _flush(block: list[str], span: Span) -> tuple[bool, bool]:
    """Whether every line that has text in the span reaches its start, and its end."""
    pieces = [piece for text in block if (piece := text[slice(*span)]).strip()]
    width = span[1] - span[0]
    return all(p[0] != " " for p in pieces), all(len(p.rstrip()) == width for p in pieces)


def _is_index(spans: list[Span], body: list[str]) -> bool:
    """R and pandas print the names of the rows under no name."""
    labels, gutters = _column(body, spans[0]), [b[0] - a[1] for a, b in itertools.pairwise(spans)]
    if gutters[:1] != [1]:
        return True
    distinct = len(set(labels)) == len(labels)
    narrowest = len(gutters) > 1 and min(gutters[1:]) > 1
    counted = all(map(str.isdigit, labels)) and int(labels[0]) <= 1
    return distinct and (counted or not narrowest or not any(map(is_word, _column(body, spans[1]))))


def _between_wide_gutters(spans: list[Span], block: list[str], named: bool) -> list[Span] | None:
    """One space is taken to be inside a cell, unless it sets off numbers with their own name."""
    joined = spans[:1]
    for before, span in itertools.pairwise(spans):
        if before[1] + 1 == span[0]:
            sides = (joined[-1], span)
            columns = [_column(block, side) for side in sides]
            names = [not named or column[0] for column in columns]
            values = [column[named:] for column in columns]
            indexed = len(joined) == 1 and not names[0] and _is_index(spans, block[1:])
            whole = all(names) and all(map(any, values))
            if indexed or (whole and any(map(_is_numeric, values))):
                return None
            span = (joined.pop()[0], span[1])
        joined.append(span)
    return joined


def _is_numeric(cells: Sequence[str]) -> bool:
    return any(map(is_number, cells)) and not any(map(is_word, cells))


def _column(block: list[str], span: Span) -> list[str]:
    return [text[slice(*span)].strip() for text in block]


def _is_one_column(name: str, cells: tuple[str, ...]) -> bool:
    """Columns that are not aligned leave no gutter, and show as numbers beside other words."""
    phrases = [cell.split(" ") for cell in set(cells) if cell]
    for words in phrases:
        numbers = len(words) > 1 and not any(map(is_word, words)) and "-" not in words[1:-1]
        if numbers or "" in words:
            return False
    ragged = " " in name and len(set(map(len, phrases))) > 1
    return not (ragged and any(all(is_number(words[k]) for words in phrases) for k in (0, -1)))


def _has_shifted_row(rows: list[list[str]], columns: list[tuple[str, ...]]) -> bool:
    """A short line with a word among numbers has more likely lost a cell than left one blank."""
    short = [row for row in rows if not row[-1]]
    numeric = (k for k, cells in enumerate(columns) if 2 * sum(map(is_number, cells)) > len(cells))
    return bool(short) and any(is_word(row[k]) for k in numeric for row in short)
