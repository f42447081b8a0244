"""From bytes to text."""

import codecs
import re

from jaxsurv._errors import DataError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it begins with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19]")
_CHOICES = 'Name its code page, as in encoding="cp1250", "cp1251" or "gbk", or save it as UTF-8.'


def decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    """The text, with every line ending in a newline."""
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    known = encoding or marked or _unmarked_utf16(content)
    try:
        text = content.decode(known or "utf-8")
    except LookupError:
        raise ValueError(f"There is no encoding {encoding!r}. {_CHOICES}") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        if known:
            raise DataError(f"Line {line} is not valid {known}. {_CHOICES}") from None
        text = _western(content, line, notes)
    _check_is_text(text)
    text = text.strip("\ufeff\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _unmarked_utf16(content: bytes) -> str | None:
    """Digits and separators leave every other byte zero."""
    head = content[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) < max(len(head) / 4, 2 * min(even, odd)) or not head:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _western(content: bytes, line: int, notes: list[str]) -> str:
    """Nothing marks a code page. A few accents among ASCII letters suggest the commonest one."""
    text = content.decode("cp1252", errors="replace")
    _check_is_text(text)
    if "\ufffd" in text or re.search(r"[^\x00-\x7f]{4}", text):
        raise DataError(f"Line {line} is neither UTF-8 nor Western European text. {_CHOICES}")
    if not content.decode("utf-8", errors="ignore").isascii():
        raise DataError(f"Line {line} is not UTF-8, though other parts seem to be. {_CHOICES}")
    example = re.findall(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text.split("\n")[line - 1])[0]
    notes.append(
        f"The text is not UTF-8, and was read as Windows Western European, with {example!r} in "
        f'line {line}. Pass encoding="cp1252" to confirm that, or name another code page.'
    )
    return text


def _check_is_text(text: str) -> None:
    if _CONTROL.search(text[:4096]):
        raise DataError("This is neither text nor an .xlsx workbook. Save it as .csv or .xlsx.")
