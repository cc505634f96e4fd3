"""One method's fit, and its figures on a design."""

import copy
import time
from typing import NamedTuple

import numpy as np

from hdout._evaluation import figures
from hdout._evaluation.candidates import Candidate
from hdout._evaluation.design import Design
from hdout._model.fitting import fit
from hdout._model.scores import Scores
from hdout._monitor.access import MonitorView
from hdout._monitor.monitor import Monitor
from hdout._monitor.readings import Readings


class Outcome(NamedTuple):
    """`result` is for the design's rows, with no fault planted."""

    figures: dict[str, float]
    result: Scores | Readings


def trial(candidate: Candidate, design: Design) -> Outcome:
    return (_in_time_order if design.is_ordered else _on_samples)(candidate, design)


def _on_samples(candidate: Candidate, design: Design) -> Outcome:
    began = time.perf_counter()
    model = fit(design.reference, candidate.method, **candidate.options)
    scores = model.score(design.rows)
    seconds = {"seconds": time.perf_counter() - began}
    if not design.planted:
        found = figures.of_samples(design.faulty, scores.score, scores.is_outlier)
        return Outcome(found | seconds, scores)
    (planted,) = design.planted
    broken = model.score(planted.table)
    found = figures.of_samples(
        np.r_[design.faulty, planted.faulty],
        np.r_[scores.score, broken.score],
        np.r_[scores.is_outlier, broken.is_outlier],
    )
    kinds = [fault.kind for fault in planted.faults]
    return Outcome(found | seconds | _by_kind(kinds, broken.is_outlier), scores)


def _in_time_order(candidate: Candidate, design: Design) -> Outcome:
    began = time.perf_counter()
    options = candidate.options | design.selection.for_a_monitor
    monitor = Monitor(candidate.method, **options).fit(design.reference)
    fitted = copy.deepcopy(monitor) if design.planted else monitor
    readings = monitor.update_many(design.rows)
    seconds = {"seconds": time.perf_counter() - began}
    on = design.is_running
    persistence = MonitorView(monitor).config.persistence
    found = figures.of_stream(
        design.faulty[on], readings.score[on], readings.alarm[on], persistence
    )
    if design.planted:
        found |= _of_planted(fitted, design, readings.score[on])
    return Outcome(found | seconds, readings)


def _of_planted(fitted: Monitor, design: Design, healthy: np.ndarray) -> dict[str, float]:
    """`healthy` is the scores of the same rows with no fault."""
    on = design.is_running
    incidents = []
    scores = []
    alarms = []
    for planted in design.planted:
        readings = copy.deepcopy(fitted).update_many(planted.table)
        faulty = planted.faulty
        incidents += figures.incidents(
            faulty[on], readings.alarm[on], MonitorView(fitted).config.persistence
        )
        scores.append(readings.score[faulty & on])
        alarms.append(readings.alarm[faulty & on])
    score = np.concatenate([healthy, *scores])
    kinds = [fault.kind for planted in design.planted for fault in planted.faults]
    return (
        figures.ranking(np.arange(len(score)) >= len(healthy), score)
        | figures.of_incidents(incidents)
        | {"faulty_rows_found": figures.mean(np.concatenate(alarms))}
        | _by_kind(kinds, np.array([incident.delay is not None for incident in incidents]))
    )


def _by_kind(kinds: list[str], is_found: np.ndarray) -> dict[str, float]:
    return {
        f"found_{kind}": figures.mean(is_found[np.array(kinds) == kind])
        for kind in dict.fromkeys(kinds)
    }
