"""hdout's methods as a river anomaly detector."""

from hdout_river._detector import Detector

__all__ = ["Detector"]
