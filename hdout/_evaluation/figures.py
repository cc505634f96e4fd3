"""What a detector's scores and flags amount to, given the truth. NaN where that is not defined."""

import math
from typing import NamedTuple

import numpy as np
from scipy.stats import rankdata

from hdout._monitor.spans import spans

# Rows after an incident that count as neither faulty nor healthy. The score is a running mean, and
# the alarm waits for normal rows, so it takes about this long to clear.
AFTERMATH = 30


class Incident(NamedTuple):
    """A run of faulty rows, up to but not including `end`. `delay` is None if it was missed."""

    start: int
    end: int
    delay: int | None


def of_samples(faulty: np.ndarray, score: np.ndarray, flagged: np.ndarray) -> dict[str, float]:
    """A row with no score counts nowhere."""
    is_scored = ~np.isnan(score)
    return ranking(faulty, score) | {
        "found": mean(flagged[faulty & is_scored]),
        "false_alarms": mean(flagged[~faulty & is_scored]),
    }


def of_stream(
    faulty: np.ndarray, score: np.ndarray, alarm: np.ndarray, persistence: int
) -> dict[str, float]:
    """A false event is a run of rows in alarm that touches no incident and no aftermath."""
    is_near = near_incident(faulty)
    return (
        ranking(faulty, score)
        | of_incidents(incidents(faulty, alarm, persistence))
        | {
            "false_alarms": mean(alarm[~is_near]),
            "false_events": sum(not is_near[start:end].any() for start, end in spans(alarm)),
            "faulty_rows_found": mean(alarm[faulty]),
        }
    )


def of_incidents(found: list[Incident]) -> dict[str, float]:
    delays = [incident.delay for incident in found if incident.delay is not None]
    return {
        "found": len(delays) / len(found) if found else math.nan,
        "delay": float(np.median(delays)) if delays else math.nan,
    }


def incidents(faulty: np.ndarray, alarm: np.ndarray, persistence: int) -> list[Incident]:
    """An alarm takes `persistence` rows, so that of a shorter incident may come after its end."""
    found = []
    for start, end in spans(faulty):
        during = alarm[start : end + persistence - 1]
        found.append(Incident(start, end, int(during.argmax()) if during.any() else None))
    return found


def near_incident(faulty: np.ndarray) -> np.ndarray:
    """A mask of the faulty rows and their aftermath."""
    is_near = faulty.copy()
    for _, end in spans(faulty):
        is_near[end : end + AFTERMATH] = True
    return is_near


def ranking(faulty: np.ndarray, score: np.ndarray) -> dict[str, float]:
    from sklearn.metrics import average_precision_score, roc_auc_score

    is_scored = ~np.isnan(score)
    truth = faulty[is_scored]
    if truth.all() or not truth.any():
        return {"auc": math.nan, "average_precision": math.nan}
    # scikit-learn refuses an infinite score.
    ranks = rankdata(score[is_scored])
    return {
        "auc": float(roc_auc_score(truth, ranks)),
        "average_precision": float(average_precision_score(truth, ranks)),
    }


def mean(flags: np.ndarray) -> float:
    return float(flags.mean()) if len(flags) else math.nan
