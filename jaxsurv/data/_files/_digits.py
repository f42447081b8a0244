"""Many numbers at once, each rounded as Python's `float` rounds it.

The quick parser of pandas is off in the last bit for many numbers of 17 digits, and its exact one
takes three times as long.
"""

import numpy as np

_POWERS = np.array([float(10**k) for k in range(23)])  # all that a float holds exactly


def read_numbers(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The value of each string of bytes that is a bare number, or else NaN, and its form.

    A point or a comma is read as the decimal mark. Cells of one form differ only in digits that
    cannot show whether it is one.

    Raises:
        ValueError: If a cell has only a number's characters, yet is none, such as "1-2".
    """
    length = np.strings.str_len(cells).astype(np.uint8)
    width = max(int(length.max()), 2)
    chars = np.ascontiguousarray(cells.view(np.uint8).reshape(len(cells), -1)[:, :width].T)
    place = np.arange(1, width + 1, dtype=np.uint8)[:, None]
    is_digit = chars - np.uint8(ord("0")) < 10
    is_mark, is_e = (chars | 2) == ord("."), (chars | 32) == ord("e")  # or "," and "E"
    is_sign = (chars == ord("-")) | (chars == ord("+"))
    digits, marks, signs, es = map(_total, (is_digit, is_mark, is_sign, is_e))
    mark_at, e_at = _total(is_mark * place), _total(is_e * place)
    bare = (digits + marks + signs + es == length) & (digits > 0) & (marks < 2)
    bare &= (marks + es > 0) | (digits < 16)  # a longer whole number may be a label

    decimals = (length - mark_at) * (marks == 1)
    values = _quotient(_whole(chars, is_digit), _POWERS.take(decimals, mode="clip"))
    np.negative(values, out=values, where=chars[0] == ord("-"))
    hard = np.isnan(values) | (es > 0) | (signs > is_sign[0]) | (decimals >= len(_POWERS))
    if (rows := np.flatnonzero(bare & hard)).size:
        rest = cells[rows].view(np.uint8)
        rest[rest == ord(",")] = ord(".")
        values[rows] = list(map(float, rest.view(cells.dtype).tolist()))
    values[~bare] = np.nan
    form = (
        length,
        mark_at,
        e_at,
        _total(is_mark * chars),
        is_sign[0],
        *(chars[:2] == ord("0")),
        bare,
    )
    return values, np.stack(form, axis=1).view(np.uint64)[:, 0]


def _total(table: np.ndarray) -> np.ndarray:
    return table.view(np.uint8).sum(axis=0, dtype=np.uint8)


def _whole(chars: np.ndarray, is_digit: np.ndarray) -> np.ndarray:
    """The digits of each column as one integer, or -1 if they are more than 18."""
    whole, fits = np.zeros(chars.shape[1], np.int64), np.ones(chars.shape[1], bool)
    factors, digits = is_digit * np.uint8(9) + 1, is_digit * (chars - np.uint8(ord("0")))
    for at, (factor, digit) in enumerate(zip(factors, digits, strict=True)):
        whole *= factor
        whole += digit
        if at >= 18:
            fits &= (whole >= 0) & (whole < 9 * 10**17)
    return np.where(fits, whole, -1)


def _quotient(whole: np.ndarray, power: np.ndarray) -> np.ndarray:
    """Correctly rounded, or NaN where that is in doubt. The remainder is by Dekker's product."""
    high = whole.astype(np.float64)
    rough = high / power
    if whole.min() >= 0 and whole.max() < 2**53:
        return rough
    (a, b), (c, d), product = _halves(rough), _halves(power), rough * power
    lost = ((a * c - product) + a * d + b * c) + b * d
    rest = ((high - product) - lost + (whole - high.astype(np.int64))) / power
    least, most = rough + rest * (1 - 1e-9), rough + rest * (1 + 1e-9)
    return np.where((least == most) & (whole >= 0), least, np.nan)


def _halves(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    scaled = x * (2**27 + 1)
    high = scaled - (scaled - x)
    return high, x - high
