"""One description of a result, shown as text, as HTML or as a data frame."""

import html
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

_MOST_ROWS = 60


class Report(NamedTuple):
    title: str
    labels: Sequence[str] | None  # of the rows
    columns: Mapping[str, Any]  # numbers or words
    notes: Sequence[str] = ()


class Reported:
    """A result that prints as a table. Subclasses say what is in it."""

    def _report(self) -> Report:
        raise NotImplementedError

    def to_frame(self) -> Any:
        """The printed table, whole and unrounded, as a pandas frame."""
        import pandas as pd

        report = self._report()
        columns = {name: np.array(values) for name, values in report.columns.items()}
        return pd.DataFrame(columns, index=report.labels)

    def __repr__(self) -> str:
        report = self._report()
        header, *rows = _cells(report)
        widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
        align = [str.rjust if name else str.ljust for name in header]
        lines = [
            "  ".join(to(cell, width) for to, cell, width in zip(align, row, widths, strict=True))
            for row in (header, *rows)
        ]
        notes = "\n".join(textwrap.fill(note, 88) for note in _notes(report))
        return "\n\n".join(filter(None, [report.title, "\n".join(lines), notes]))

    def _repr_html_(self) -> str:
        report = self._report()
        header, *rows = _cells(report)
        body = "".join(f"<tr>{_tagged('td', row)}</tr>" for row in rows)
        return (
            f"<table>{_tagged('caption', [report.title])}<thead><tr>{_tagged('th', header)}</tr>"
            f"</thead><tbody>{body}</tbody></table>{_tagged('p', _notes(report))}"
        )


def _cells(report: Report) -> list[tuple[str, ...]]:
    columns = ({} if report.labels is None else {"": report.labels}) | dict(report.columns)
    texts = ([name, *map(_text, values[:_MOST_ROWS])] for name, values in columns.items())
    return list(zip(*texts, strict=True))


def _notes(report: Report) -> list[str]:
    hidden = len(next(iter(report.columns.values()))) - _MOST_ROWS
    return [f"... and {hidden} more rows: see .to_frame()."] * (hidden > 0) + list(report.notes)


def _text(value: Any) -> str:
    if not isinstance(value, float | np.floating):
        return str(value)
    return "-" if np.isnan(value) else f"{value:.6g}"


def _tagged(tag: str, texts: Sequence[str]) -> str:
    return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)
