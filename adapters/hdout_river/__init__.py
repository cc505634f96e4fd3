"""hdout's methods as a river anomaly detector."""

from hdout_river._detector import Detector
from hdout_river._filter import Filter

__all__ = ["Detector", "Filter"]
