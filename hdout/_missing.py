"""Numbers that stand for a missing value, such as -9999."""

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from hdout._errors import InputError, counted, listing, suggest
from hdout._names import Label, as_label, find_names

MissingOption = float | Iterable[float] | Mapping[Any, float | Iterable[float]] | bool | None

# A column with so few values has no range to speak of, so a code must lie this many ranges out.
_MOST_LEVELS, _BEYOND_LEVELS = 4, 20
_LEAST_STUCK_ROWS = 20
_NINES = [float(f"{'9' * n}.{'9' * m}") for n in range(2, 11) for m in range(4)]


def _with_single_precision(codes: np.ndarray) -> np.ndarray:
    """Also as a file of float32 holds them."""
    with np.errstate(over="ignore"):
        rounded = codes.astype(np.float32).astype(float)
    is_changed = np.isfinite(rounded) & (rounded != codes)
    return np.concatenate([codes, np.where(is_changed, rounded, codes)[is_changed.any(axis=1)]])


def _customary() -> np.ndarray:
    """Only these are found unasked: any other repeated value, above all 0, may be a real state."""
    limits = [n / scale for n in (32767, 32768, 65535) for scale in (1, 10, 100)]
    limits += [2**31 - 1, 2**31, 2**32 - 1]
    # The fill values of climate models, netCDF and SCPI instruments, and the largest float32.
    fills = [1e20, 1e30, 1e35, 9.96921e36, 9.9e37, 9.91e37, 1e38]
    fills += [3.4e38, 3.40282e38, 3.402823e38, 3.4028235e38, 3.40282347e38]
    either_sign = np.array([*_NINES, *limits, *fills, 6999, 7999, 8888, 9998])
    negative = [1, 9, 9.9, 9.99, 127, 999.25, 1000, 10000, *range(100, 1000, 100)]
    negative += [digit * ones for digit in range(1, 9) for ones in (111, 1111, 11111)]
    codes = np.r_[either_sign, -either_sign, -np.array(negative)]
    return np.unique(_with_single_precision(codes[:, None]))


_CUSTOMARY = _customary()


def is_customary(values: Any) -> Any:
    return _CUSTOMARY.take(np.searchsorted(_CUSTOMARY, values), mode="clip") == values


def is_never_a_reading(column: np.ndarray) -> bool:
    """Whether a column's values are all codes that no set point would be, such as -9999."""
    if not (len(column) and is_customary(column[0]) and is_customary(column).all()):
        return False
    levels = np.unique(column)
    is_odd = (np.abs(levels) >= 999) | ((levels <= -99) & (levels % 100 != 0))
    # In a few rows, only the farthest codes are beyond doubt.
    return bool((is_odd if len(column) >= _LEAST_STUCK_ROWS else levels <= -999).all())


@dataclass(frozen=True, eq=False)
class Codes:
    """`values` has a row for each code, with NaN in the columns where it is a reading."""

    values: np.ndarray

    @classmethod
    def none(cls, width: int) -> Self:
        return cls(np.empty((0, width)))

    @classmethod
    def found_in(cls, X: np.ndarray, *, whole_columns: bool = False) -> Self:
        """The customary codes that recur far outside a column's range.

        A logger has one code for all its channels, so it holds wherever it cannot be a reading.
        With `whole_columns`, that is also in a column that has nothing else.
        """
        least, most = (f.reduce(X, initial=np.nan) for f in (np.fmin, np.fmax))
        found: set[float] = set()
        with np.errstate(invalid="ignore"):
            ranges = most / 2 - least / 2
        for j in np.flatnonzero(is_customary(least) | is_customary(most)):
            levels, counts = np.unique(X[np.isfinite(X[:, j]), j], return_counts=True)
            is_code = is_customary(levels)
            if is_code.all():
                continue
            readings = levels[~is_code]
            least[j], most[j] = readings[0], readings[-1]
            # Without the outer hundredths, or one spike would hide the code.
            low, high = readings[len(readings) // 100] / 2, readings[~(len(readings) // 100)] / 2
            # An on-off signal of 0 and 65535, or of -1 and 1, has no code.
            is_switch = len(readings) <= _MOST_LEVELS
            ranges[j] = (float(high) - float(low)) * (_BEYOND_LEVELS if is_switch else 1)
            may_be_code = (levels <= -999) | (len(readings) > 1)
            is_far = _outside(levels, least[j], most[j]) > ranges[j]
            found.update(levels[is_code & (counts > 1) & is_far & may_be_code].tolist())
        is_constant = whole_columns & (least == most)
        if not found.isdisjoint(_NINES):
            # Some formats give each column as many nines as it is wide.
            found.update(least[is_constant & np.isin(least, _NINES)].tolist())
        codes = np.array(sorted(found))[:, None]
        outside = _outside(codes, least, most)
        is_impossible = (outside > ranges) | ((codes <= -99) & (least > codes / 2))
        is_impossible |= is_constant & (least == codes)
        return cls(np.where(is_impossible, codes, np.nan))

    def __bool__(self) -> bool:
        return bool(len(self.values))

    def __or__(self, other: "Codes") -> "Codes":
        """Columns that only the wider one has keep its codes."""
        width = max(self.values.shape[1], other.values.shape[1])
        merged: dict[float, np.ndarray] = {}
        for row in (*self.values, *other.values):
            held = merged.setdefault(np.fmax.reduce(row), np.full(width, np.nan))[: len(row)]
            np.fmax(held, row, out=held)
        return Codes(np.array(list(merged.values())).reshape(len(merged), width))

    def as_gaps(self, X: np.ndarray) -> np.ndarray:
        """A row or rows; a copy if they hold a code."""
        if not len(self.values):
            return X
        is_code = self._spellings[0] == X
        for codes in self._spellings[1:]:
            is_code |= codes == X
        return np.where(is_code, np.nan, X) if np.count_nonzero(is_code) else X

    def by_column(self, labels: Sequence[Label]) -> dict[Label, tuple[float, ...]]:
        columns = np.flatnonzero(~np.isnan(self.values).all(axis=0)).tolist()
        own = self.values.T[columns].tolist()
        return {
            labels[j]: tuple(code for code in codes if not math.isnan(code))
            for j, codes in zip(columns, own, strict=True)
        }

    def describe(self, X: np.ndarray, labels: Sequence[Label]) -> str:
        """What was found in `X`."""
        sentences = []
        for codes in self.values:
            if (counts := np.count_nonzero(codes == X, axis=0)).any():
                columns = listing([labels[j] for j in counts.nonzero()[0].tolist()])
                sentences.append(
                    f"{np.fmax.reduce(codes):.10g} lies far outside the range of column "
                    f"{columns}, so it is read as a "
                    f"code for a missing value: {counted(int(counts.sum()), 'gap')}."
                )
        return " ".join([*sentences, "If these are readings, pass missing=False."])

    @classmethod
    def from_tree(cls, stored: Any, width: int) -> Self:
        if not (isinstance(stored, np.ndarray) and stored.shape[1:] == (width,)):
            raise ValueError("the codes for missing values do not fit the columns")
        return cls(stored.astype(float))

    @cached_property
    def _spellings(self) -> list[np.ndarray]:
        return list(_with_single_precision(self.values))


def dead_columns(X: np.ndarray, codes: Codes) -> list[int]:
    """Those that seem to hold nothing but a code: nines, a far one, or another column's."""
    least, most = (f.reduce(X, initial=np.nan) for f in (np.fmin, np.fmax))
    is_constant = (least == most) & is_customary(least) & (len(X) >= _LEAST_STUCK_ROWS)
    is_likely = np.isin(least, codes.values) | np.isin(least, _NINES)
    return [
        j
        for j in np.flatnonzero(is_constant).tolist()
        if is_likely[j] or is_never_a_reading(X[~np.isnan(X[:, j]), j])
    ]


def _outside(codes: np.ndarray, least: Any, most: Any) -> np.ndarray:
    """Half the distance, which cannot overflow."""
    return np.maximum(least / 2 - codes / 2, codes / 2 - most / 2)


@dataclass(frozen=True)
class Missing:
    """The user's codes, each with its column or None for all, and whether to look for more."""

    named: tuple[tuple[Label | None, float], ...] = ()
    finds: bool = True

    @classmethod
    def checked(cls, given: "MissingOption | Missing") -> "Missing":
        if isinstance(given, Missing):
            return given
        if given is None or isinstance(given, bool):
            return cls(finds=given is not False)
        named = []
        for column, own in given.items() if isinstance(given, Mapping) else [(None, given)]:
            for code in own if isinstance(own, Iterable) and not isinstance(own, str) else [own]:
                if not isinstance(code, numbers.Real):
                    raise InputError(
                        "missing must be a number, a list of numbers, a dict of them by column, or "
                        f"False; not {code!r}."
                    )
                if not math.isnan(code):
                    named.append((None if column is None else as_label(column), float(code)))
        return cls(tuple(named))

    def codes_for(self, labels: Sequence[Label]) -> Codes:
        values = np.full((len(self.named), len(labels)), np.nan)
        for row, (column, code) in zip(values, self.named, strict=True):
            place = slice(None) if column is None else find_names([column], labels)[0]
            if place is None:
                raise InputError(
                    f"missing names the column {column!r}, which is no sensor."
                    + suggest(column, labels)
                )
            row[place] = code
        return Codes(values)

    def to_tree(self) -> dict[str, Any]:
        return {"named": self.named, "finds": self.finds}

    @classmethod
    def from_tree(cls, tree: dict[str, Any] | None) -> Self:
        if tree is None:
            return cls()
        named = ((c if c is None else as_label(c), float(code)) for c, code in tree["named"])
        return cls(tuple(named), bool(tree["finds"]))
