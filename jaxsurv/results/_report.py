"""One description of a result, shown as text, as HTML or as a data frame."""

import html
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxsurv._pickling import Portable

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS, _WIDTH = 60, 100


class Report(NamedTuple):
    title: str
    labels: Sequence[str] | None  # of the rows
    columns: Mapping[str, Any]  # numbers or words
    notes: Sequence[str] = ()
    heading: str = ""  # over the labels

    def __str__(self) -> str:
        notes = "\n".join(textwrap.fill(note, 88) for note in _notes(self))
        return "\n\n".join(filter(None, [self.title, *_blocks(self), notes]))


class Reported(Portable):
    """A result that prints as a table. Subclasses say what is in it."""

    def _report(self) -> Report:
        raise NotImplementedError

    def to_frame(self) -> "pd.DataFrame":
        """Convert the printed table to a pandas frame.

        Returns:
            The whole table, without rounding.

        Examples:
            >>> import jaxsurv as js
            >>> js.fit(js.families.weibull, js.datasets.aml()).to_frame()[["estimate", "se"]]
                    estimate         se
            shape   1.082646   0.276803
            scale  56.683068  18.512481
        """
        import pandas as pd

        report = self._report()
        columns = {name: np.array(values) for name, values in report.columns.items()}
        return pd.DataFrame(columns, index=report.labels)

    def __repr__(self) -> str:
        return str(self._report())

    def _repr_html_(self) -> str:
        report = self._report()
        columns = _shown(report)
        rows = zip(*(map(_text, values) for values in columns.values()), strict=True)
        body = "".join(f"<tr>{_tagged('td', row)}</tr>" for row in rows)
        return (
            f"<table>{_tagged('caption', [report.title])}<thead><tr>{_tagged('th', columns)}</tr>"
            f"</thead><tbody>{body}</tbody></table>{_tagged('p', _notes(report))}"
        )


def _shown(report: Report) -> dict[str, Any]:
    shown = {name: values[:_MOST_ROWS] for name, values in report.columns.items()}
    if report.labels is None:
        return shown
    heading = report.heading + " " * (report.heading in shown)
    return {heading: list(report.labels[:_MOST_ROWS])} | shown


def _blocks(report: Report) -> list[str]:
    """A table too wide for a terminal is cut into several, each with the columns that name rows."""
    shown = _shown(report)
    columns = [_aligned(name, values) for name, values in shown.items()]
    measured = [any(map(_is_float, values)) for values in shown.values()]
    keys = columns[: measured.index(True) if any(measured) else 1]
    blocks = [list(keys)]
    for column in columns[len(keys) :]:
        width = sum(len(each[0]) + 2 for each in blocks[-1]) + len(column[0])
        if width > _WIDTH and len(blocks[-1]) > len(keys):
            blocks.append(list(keys))
        blocks[-1].append(column)
    rows = (zip(*block, strict=True) for block in blocks)
    return ["\n".join("  ".join(row).rstrip() for row in block) for block in rows]


def _aligned(name: str, values: Any) -> list[str]:
    """A column with its heading, all of one width: words to the left, decimal points in line."""
    texts = [_text(value) for value in values]
    words = all(isinstance(value, str) for value in values)
    if not words:
        places = [len(re.sub(r"^[^.e]*", "", text)) for text in texts]
        texts = [text + " " * (max(places) - n) for text, n in zip(texts, places, strict=True)]
    width = max(map(len, [name, *texts]))
    return [text.ljust(width) if words else text.rjust(width) for text in [name, *texts]]


def _notes(report: Report) -> list[str]:
    hidden = len(next(iter(report.columns.values()))) - _MOST_ROWS
    return [f"... and {hidden} more rows: see .to_frame()."] * (hidden > 0) + list(report.notes)


def _is_float(value: Any) -> bool:
    return isinstance(value, float | np.floating)


def _text(value: Any) -> str:
    if not _is_float(value):
        return str(value)
    return "-" if np.isnan(value) else f"{value:.6g}"


def _tagged(tag: str, texts: Iterable[str]) -> str:
    return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)
