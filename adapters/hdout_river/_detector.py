"""river's contract, on top of `hdout.Monitor`."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import narwhals as nw
from river import base

import hdout
from hdout_river._withheld import FilteredMonitor, as_filtered

_SMALLEST_P_VALUE = 1e-300
# A masked sensor would score as normal, and river sees nothing but the score.
_DEFAULTS: dict[str, Any] = {"lags": 0, "smoothing": 0.0, "wandering": (), "sensor_checks": False}


class Detector(base.AnomalyDetector):
    """Learns a robust model from the first `warmup` rows, and scores the rest against it.

    The score is -log10 of the row's p-value, so 2 is the limit for 1% false alarms and 3 for 0.1%,
    whatever the method. It is 0 until the warm-up ends, and for a row with no
    known feature. A missing feature is a gap; one first seen after the warm-up is ignored.

    Parameters
    ----------
    method
        A name from `hdout.methods()`.
    warmup
        Rows to learn from before scoring.
    max_contamination
        The largest share of those rows that may be outliers.
    refit_every
        Refit on the recent healthy rows this often. By default the model is frozen.
    window
        Recent rows kept for refits. By default `warmup`.
    accept_after
        A change that has lasted this many rows becomes part of normal. This and `refit_every` need
        every row, so use them with `hdout_river.Filter` or with no filter.
    inputs
        Features such as load or a product's grade, which predict the others and are not judged.
    options
        The method's own options, and any other of `hdout.Monitor`. Its `lags`, `smoothing` and
        `wandering` are off here, because a filter that withholds outliers from `learn_one` breaks
        the time order. Set them to None to let the data choose.
    seed
        Random seed.

    Attributes
    ----------
    monitor
        The `hdout.Monitor` behind the detector, with its events.

    Examples
    --------
    >>> import random
    >>> from river import anomaly
    >>> random.seed(0)
    >>> model = anomaly.ThresholdFilter(Detector(warmup=100, seed=0), threshold=2)
    >>> for _ in range(100):
    ...     speed = random.gauss(0, 1)
    ...     model.learn_one({"speed": speed, "flow": 2 * speed + random.gauss(0, 0.1)})
    >>> model.classify(model.score_one({"speed": 1, "flow": 2}))
    False
    >>> model.classify(model.score_one({"speed": 1, "flow": 0}))
    True
    """

    def __init__(
        self,
        method: str = "auto",
        warmup: int = 200,
        max_contamination: float = 0.1,
        *,
        refit_every: int | None = None,
        window: int | None = None,
        accept_after: int | None = None,
        inputs: Sequence[str | int] | None = None,
        options: dict[str, Any] | None = None,
        seed: int | None = None,
    ) -> None:
        self.method = method
        self.warmup = warmup
        self.max_contamination = max_contamination
        self.refit_every = refit_every
        self.window = window
        self.accept_after = accept_after
        self.inputs = inputs
        self.options = options
        self.seed = seed
        own: dict[str, Any] = {
            "warmup": warmup,
            "max_contamination": max_contamination,
            "random_state": seed,
        }
        own |= {"refit_every": refit_every, "window": window}
        newer = {"accept_after": accept_after, "inputs": inputs}
        own |= {name: value for name, value in newer.items() if value is not None}
        if repeated := sorted((options or {}).keys() & {"method", *own}):
            raise hdout.InputError(
                f"Pass {repeated[0]} as an argument of Detector, not in options."
            )
        self.monitor: hdout.Monitor = FilteredMonitor(method, **_DEFAULTS | own | (options or {}))

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Earlier releases lack these, and the first had a plain monitor.
        vars(self).update({"accept_after": None, "inputs": None} | state)
        self.monitor = as_filtered(self.monitor)

    def learn_one(self, x: dict[Any, Any]) -> None:
        if self.monitor.is_ready:
            self.monitor.update(self._known(x))
        else:
            # Sorted, so that the order of the keys cannot reach the model.
            self.monitor.update({key: x[key] for key in sorted(x, key=str)})

    def score_one(self, x: dict[Any, Any]) -> float:
        _, p_value = self.monitor.peek(self._known(x))
        if self.accept_after and getattr(self.monitor, "n_withheld", 0) - 1 == self.accept_after:
            warnings.warn(
                f"Over {self.accept_after} rows of a change were scored but not learned, so "
                "accept_after cannot act. If a filter withholds them, use hdout_river.Filter.",
                hdout.HdoutWarning,
                stacklevel=2,
            )
        return _as_score(p_value)

    def learn_many(self, X: Any) -> None:
        """`learn_one` on each row of a data frame."""
        for x in nw.from_native(X, eager_only=True).iter_rows(named=True):
            self.learn_one(x)

    def score_many(self, X: Any) -> Any:
        """`score_one` on each row of a data frame, as a series of the same library."""
        frame = nw.from_native(X, eager_only=True)
        # These rows are not the stream's, so `accept` must not take them for withheld ones.
        rows = map(self._known, frame.iter_rows(named=True))
        scores = [_as_score(hdout.Monitor.peek(self.monitor, x)[1]) for x in rows]
        series = nw.new_series("score", scores, nw.Float64(), backend=frame.implementation)
        return frame.with_columns(series)["score"].to_native()

    def accept(self, event: hdout.Event | None = None) -> None:
        """Make the present change, or one of `monitor.events`, part of normal."""
        self.monitor.accept(event)

    def rebaseline(self) -> None:
        """Take the present change as the new normal, and forget the old one."""
        self.monitor.rebaseline()

    def _known(self, x: dict[Any, Any]) -> dict[Any, Any]:
        """In river a row may share no key with the model. That is a row of gaps, not an error."""
        columns = self.monitor.columns
        return x if not columns or columns[0] in x else {columns[0]: None} | x


def _as_score(p_value: float) -> float:
    return 0.0 if math.isnan(p_value) else abs(math.log10(max(p_value, _SMALLEST_P_VALUE)))
