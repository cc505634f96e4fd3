"""hdout's methods as PyOD detectors."""

from hdout_pyod._detectors import Detector, FastHCS, FastPCS, LocOut, PCOut

__all__ = ["Detector", "FastHCS", "FastPCS", "LocOut", "PCOut"]
