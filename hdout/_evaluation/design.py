"""Which rows every method learns from, and which it is judged on."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hdout._errors import InputError, counted, warn
from hdout._evaluation.planting import SIZES, Planted, Planter
from hdout._history.order import is_ordered
from hdout._history.running import is_running
from hdout._history.selection import Parts, Selection
from hdout._history.tables import layout_of, take
from hdout._inputs import places_of
from hdout._limits import MIN_MONITOR_ROWS, MIN_REFERENCE_ROWS
from hdout._model.settings import generator
from hdout._monitor.spans import spans
from hdout._tables.file_table import FileTable

_HELD_BACK = 1 / 3


@dataclass(frozen=True)
class Design:
    """`faulty` is a mask of `rows`. With no labels it is all false, and faults are `planted`.

    In time order, the tables still hold the rows in which the machine is off.
    """

    reference: FileTable
    rows: FileTable
    faulty: np.ndarray
    is_ordered: bool
    selection: Selection
    planted: tuple[Planted, ...] = ()

    @property
    def is_running(self) -> np.ndarray:
        return is_running(self.rows, self.selection.running)

    @property
    def summary(self) -> str:
        learned = counted(int(is_running(self.reference, self.selection.running).sum()), "row")
        faulty = self.faulty[self.is_running]
        judged = f"{len(faulty):,} others" + " in time order" * self.is_ordered
        if self.planted:
            count = sum(len(planted.faults) for planted in self.planted)
            truth = (
                f", taken to be healthy, and on {count:,} faults of {min(SIZES)} to {max(SIZES)} "
                "standard deviations that were planted in them"
            )
        elif self.is_ordered:
            truth = f", with {counted(len(spans(faulty)), 'labelled incident')}"
        else:
            truth = f", with {int(faulty.sum()):,} labelled as faulty"
        return f"Fitted on {learned} and judged on {judged}{truth}."


def design_of(
    tables: tuple[Any, Any], selection: Selection, ordered: bool | None, options: dict[str, Any]
) -> Design:
    """From the reference and the data, which may be None."""
    reference = selection.read(tables[0])
    is_sensor = np.ones(reference.values.shape[1], bool)
    is_sensor[places_of(selection.inputs, reference.names, "inputs")] = False
    rows = None if tables[1] is None else selection.read(tables[1], layout_of(reference))
    if rows is not None and not len(rows):
        raise InputError("The data has no rows, so there is nothing to judge.")
    if ordered is None:
        healthy = reference
        if rows is None and selection.labels:
            # Samples that are sorted by their label would pass for a series.
            healthy = take(reference, ~selection.labels.faulty(reference)[0])
        ordered = is_ordered(reference if rows is None else rows, healthy, options)
    least = MIN_MONITOR_ROWS if ordered else MIN_REFERENCE_ROWS
    rng = generator(options.get("random_state"))
    if rows is not None:
        parts = _unseen(selection.parts(reference, rows, least))
    elif selection.until and selection.labels:
        parts = selection.parts(None, reference, least)
    else:
        parts = _held_back(reference, selection, least, None if ordered else rng)
    design = _arranged(parts, ordered, selection)
    if (n := int(is_running(design.reference, selection.running).sum())) < least:
        raise InputError(
            f"The reference is too short: it leaves {counted(n, 'row')} to learn from, and "
            f"{least} are the least."
        )
    if selection.labels:
        if not design.faulty[design.is_running].any():
            warn("No row that is judged is labelled as faulty, so only false alarms are measured.")
        return design
    learned = design.reference.values[is_running(design.reference, selection.running)]
    planter = Planter.of(learned, is_sensor, rng)
    if ordered:
        return replace(design, planted=tuple(planter.in_stream(design.rows, design.is_running)))
    return replace(design, planted=tuple(planter.in_samples(design.rows)))


def _held_back(
    table: FileTable, selection: Selection, least: int, rng: np.random.Generator | None
) -> Parts:
    """The last third of the healthy rows, or with `rng` a random third; and the faulty rows.

    In time order, the reference ends early at an incident, if that leaves it a third.
    """
    if selection.until:
        parts = Parts(None, take(table, selection.learned(table, least)), None)
    else:
        parts = selection.parts(None, table, least)
    _, whole, faulty = parts.in_time_order() if rng is None else parts
    faulty = np.zeros(len(whole), bool) if faulty is None else faulty
    healthy = np.flatnonzero(is_running(whole, selection.running) & ~faulty)
    n_learned = len(healthy) - int(_HELD_BACK * len(healthy))
    if n_learned < least:
        raise InputError(
            f"The reference is too short: of its {counted(len(healthy), 'healthy row')} a third "
            f"is held back, and at least {least} must be left to learn from."
        )
    is_learned = np.zeros(len(whole), bool)
    if rng is not None:
        is_learned[rng.permutation(healthy)[:n_learned]] = True
        return Parts(take(whole, is_learned), take(whole, ~is_learned), faulty[~is_learned])
    earliest = healthy[max(n_learned // 2, least) - 1] + 1
    cut = min([healthy[n_learned], *(start for start, _ in spans(faulty) if start >= earliest)])
    if count := len(spans(faulty[:cut])):
        warn(
            f"The reference takes the first {cut:,} rows, so {counted(count, 'labelled incident')} "
            "among those cannot be looked for. To choose its end, pass reference_until=."
        )
    is_learned[:cut] = True
    return Parts(take(whole, is_learned & ~faulty), take(whole, ~is_learned), faulty[cut:])


def _unseen(parts: Parts) -> Parts:
    """Less the rows that are in the reference too, as when one file is given for both."""
    reference, rows, _ = parts
    assert reference is not None
    has_times = bool(reference.time and rows.time)
    known = set(_identities(reference, has_times))
    identities = _identities(rows, has_times)
    is_seen = np.array([identity in known for identity in identities])
    # Without times, rows of counts or of switches also repeat by chance.
    is_a_copy = 2 * len(known.intersection(identities)) > min(len(reference), len(rows))
    if not is_seen.any() or not (has_times or (is_a_copy and len(known) > 0.9 * len(reference))):
        return parts
    if is_seen.all():
        raise InputError(
            "Every row of the data is in the reference, and a method cannot be judged on rows that "
            "it has learned. Give only one table, and part of it is held back."
        )
    warn(f"Not judged, since they are in the reference: {counted(int(is_seen.sum()), 'row')}.")
    return parts.only(~is_seen)


def _identities(table: FileTable, with_times: bool) -> list[int]:
    times = table.time.micros.tolist() if with_times and table.time else [0] * len(table)
    cells = (np.nan_to_num(row).tobytes() for row in table.values)
    return list(map(hash, zip(times, cells, strict=True)))


def _arranged(parts: Parts, ordered: bool, selection: Selection) -> Design:
    """A monitor is shown the stops, since it must know where they were."""
    running = selection.running
    reference, rows, faulty = parts.in_time_order() if ordered else parts.while_running(running)
    assert reference is not None
    faulty = np.zeros(len(rows), bool) if faulty is None else faulty
    return Design(reference, rows, faulty, ordered, selection)
