"""The filter for a detector that goes on learning."""

from typing import Any

from river import anomaly

from hdout_river._detector import Detector


class Filter(anomaly.ThresholdFilter):
    """Calls a row an anomaly from a fixed score up, and shows its detector every row.

    A `Detector` keeps faults out of its model by itself, and `refit_every` and `accept_after` need
    the rows that river's filters withhold. Later steps of a pipeline are still protected.

    Parameters
    ----------
    anomaly_detector
        A `Detector`, or a pipeline that ends in one.
    threshold
        The least score of an anomaly: 2 for 1% false alarms, and 3 for 0.1%.
    """

    def __init__(self, anomaly_detector: Any, threshold: float = 2) -> None:
        super().__init__(anomaly_detector, threshold, protect_anomaly_detector=False)

    def learn_one(self, *args: Any, **learn_kwargs: Any) -> None:
        # An unprotected ThresholdFilter of river 0.27 passes on no row at all.
        self.anomaly_detector.learn_one(*args, **learn_kwargs)

    @classmethod
    def _unit_test_params(cls) -> Any:
        yield {"anomaly_detector": Detector(warmup=60, seed=0)}
