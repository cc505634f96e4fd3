"""A checked table, and what is remembered of where its rows and columns came from."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from hdout._errors import InputError, listing, suggest, warn
from hdout._missing import Codes, Missing, dead_columns
from hdout._names import Label, find_names, name_key, unused_name
from hdout._time import Times
from hdout._units import describe_change, is_same_unit


@dataclass(frozen=True, eq=False)
class Legend:
    """What a model keeps of its reference's columns, beside their names.

    `roles` also has the columns that are no sensors. `codes` is None until they were looked for.
    `date_order` is "dmy" or "mdy" if a file's dates showed it. Unless `finds_codes`, the user has
    said that far values are readings, also in the files to come.
    """

    roles: dict[Label, str] = field(default_factory=dict)
    units: dict[Label, str] = field(default_factory=dict)
    codes: Codes | None = None
    date_order: str | None = None
    finds_codes: bool = True

    def as_gaps(self, X: np.ndarray) -> np.ndarray:
        return X if self.codes is None else self.codes.as_gaps(X)

    def widened(self, width: int) -> Self:
        """For a table that has gained columns at its end, which have no codes."""
        return self if self.codes is None else replace(self, codes=self.codes | Codes.none(width))

    def missing(self, labels: Sequence[Label]) -> dict[Label, tuple[float, ...]]:
        return self.codes.by_column(labels) if self.codes else {}

    def positions(self, width: int) -> Sequence[Label]:
        """Where a file with no header has these sensors, among its labels."""
        own = [
            name for name, role in self.roles.items() if role == "sensor" and isinstance(name, int)
        ]
        return own if len(own) == width else range(width)

    def to_tree(self) -> dict[str, Any]:
        pairs = {"roles": list(self.roles.items()), "units": list(self.units.items())}
        codes = None if self.codes is None else self.codes.values
        return pairs | {
            "codes": codes,
            "date_order": self.date_order,
            "finds_codes": self.finds_codes,
        }

    @classmethod
    def from_tree(cls, tree: dict[str, Any] | None, width: int) -> Self:
        if tree is None:
            return cls()
        roles, units = ({name: str(text) for name, text in tree[key]} for key in ("roles", "units"))
        codes = None if tree["codes"] is None else Codes.from_tree(tree["codes"], width)
        order = tree["date_order"] if tree["date_order"] in ("dmy", "mdy") else None
        return cls(roles, units, codes, order, bool(tree.get("finds_codes", True)))


@dataclass(frozen=True, eq=False)
class Origin:
    """The rows' times, their pandas index, and the name of their frame's library."""

    time: Times | None = None
    index: Any = None
    library: str = "pandas"

    def frame(self, columns: dict[Any, Any]) -> Any:
        """`columns` beside the times, under the index. Times stand in for a pandas index."""
        time = self.time
        own = "time" if time is None or time.name is None else str(time.name)
        name = unused_name(own, columns)
        if self.library != "pandas":
            return self._arrow_frame(columns, name)
        try:
            import pandas as pd
        except ImportError:
            raise InputError("to_frame needs pandas here. Install it.") from None
        index = self.index
        if time is not None and (index is None or time.name is not None):
            moments = pd.DatetimeIndex(np.asarray(time), name=name)
            moments = moments.tz_localize("UTC").tz_convert(time.zone) if time.zone else moments
            if index is None:
                index = moments
            else:
                columns = {name: moments.array} | columns
        return pd.DataFrame(columns, index=index)

    def _arrow_frame(self, columns: dict[Any, Any], name: str) -> Any:
        import pyarrow as pa

        if "suspects" in columns:
            names = [list(map(str, row)) for row in columns["suspects"]]
            columns = columns | {"suspects": pa.array(names, pa.list_(pa.string()))}
        if (time := self.time) is not None:
            moments = pa.array(np.asarray(time), from_pandas=True)
            columns = {name: moments.cast(pa.timestamp("us", time.zone))} | columns
        if self.library == "pyarrow":
            return pa.table(columns)
        import polars

        return polars.from_arrow(pa.table(columns))


NO_ORIGIN = Origin()


@dataclass(frozen=True, eq=False)
class Table:
    """Rows by columns, C-ordered, with NaN for gaps. `values` may be the caller's own array."""

    values: np.ndarray
    columns: tuple[Label, ...] | None
    time: Times | None = None
    legend: Legend = field(default_factory=Legend, repr=False)
    index: Any = field(default=None, repr=False)
    library: str = field(default="pandas", repr=False)

    @property
    def origin(self) -> Origin:
        return Origin(self.time, self.index, self.library)

    @property
    def names(self) -> Sequence[Label]:
        """The columns' names, or their positions if they have none."""
        return self.columns or range(self.values.shape[1])

    def label(self, index: int) -> Label:
        """The column's name; or if it has none, its position among all of a file's columns."""
        return (self.columns or self.legend.positions(self.values.shape[1]))[index]

    def _with_labels_read(self, readers: Mapping[Label, Callable[[str], float]]) -> "Table":
        """With the columns of these names, if a file's reader kept them as labels."""
        return self

    def in_columns(self, wanted: tuple[Label, ...] | None) -> "Table":
        if wanted is None or self.columns is None or wanted == self.columns:
            return self
        values = np.ascontiguousarray(self.values[:, locate_all(wanted, self.columns)])
        return Table(values, wanted, self.time, Legend(), self.index, self.library)

    def _warn_of_other_units(self, known: Legend) -> None:
        """Than those of a model's reference."""
        units = {name_key(name): unit for name, unit in known.units.items()}
        for name, unit in self.legend.units.items():
            if (old := units.get(name_key(name))) and not is_same_unit(old, unit):
                warn(f"The {describe_change(name, old, unit)}")

    def without_codes(self, missing: Missing, *, look_again: bool = False) -> Self:
        """With a gap for each code, and the codes in the legend."""
        codes = missing.codes_for(self.names)
        values, known = codes.as_gaps(self.values), self.legend.codes
        codes |= known or codes
        finds = missing.finds and self.legend.finds_codes
        if finds and (known is None or look_again) and (found := Codes.found_in(values)):
            warn(found.describe(values, self.names))
            values, codes = found.as_gaps(values), codes | found
        if finds and (dead := dead_columns(values, codes)):
            warn(
                f"Column {listing([self.label(j) for j in dead])} holds nothing but what looks "
                "like a code for a missing value, so any reading there will be an outlier. "
                "If so, leave it out."
            )
        return replace(
            self, values=values, legend=replace(self.legend, codes=codes, finds_codes=finds)
        )


def locate_all(wanted: Sequence[Label], names: Sequence[Label]) -> list[int]:
    """Where a batch has each of the reference's columns."""
    places = find_names(wanted, names)
    if absent := [label for label, place in zip(wanted, places, strict=True) if place is None]:
        hint = suggest(absent[0], set(names) - set(wanted))
        raise InputError(
            f"The batch lacks {len(absent)} of the reference's {len(wanted)} columns: "
            f"{listing(absent)}.{hint} Add a column of NaN for one that was not measured."
        )
    return [place for place in places if place is not None]
