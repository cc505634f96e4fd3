"""The page's section on the reference."""

import math
from typing import Any

import numpy as np

from hdout._errors import counted
from hdout._history.roles import INPUT
from hdout._inputs import RUNNING
from hdout._monitor.learning.dynamics import LEAST_INDEPENDENT_ROWS
from hdout._monitor.learning.health import Health
from hdout._monitor.spans import spans
from hdout._report.replay import Replay
from hdout._report.sensitivity import Sensitivity
from hdout._report.subject import Subject
from hdout._report.wording import joined, name, percent

_MOST_COLUMNS = 1000
_SIDE_ROLES = {INPUT: "input: predicts, and is not judged", RUNNING: "says when the machine is off"}
_ROLES = {
    "unwatched": "not used: too few values",
    "wandering": "wanders: only its changes count",
    "constant": "constant: any move counts",
    "slow": "slow: its last value is held",
    "angle": "angle",
    "skewed": "skewed: taken in logs",
}


def section(
    found: Replay, subject: Subject, plain_role: str, sensitivity: Sensitivity | None
) -> dict[str, Any]:
    """Columns with something to say come first."""
    health = found.view.health
    labels = found.monitor.columns
    roles = found.view.roles()
    unknown = np.full(len(labels), -1)
    gaps = unknown if health is None or health.gaps is None else health.gaps
    bad_cells = unknown if health is None else health.bad_cells
    has_role = np.any(list(roles.values()), axis=0)
    is_blind = sensitivity.is_blind if sensitivity else np.zeros(len(labels), bool)
    order = np.lexsort((~has_role, -gaps, -bad_cells, ~is_blind, ~roles["unwatched"]))[
        :_MOST_COLUMNS
    ]
    columns = [
        {
            "name": name(labels[j]),
            "unit": subject.unit(labels[j]),
            "role": _SIDE_ROLES.get(subject.roles.get(labels[j], ""))
            or next((text for role, text in _ROLES.items() if roles[role][j]), plain_role),
            "shift": sensitivity.text(j, subject) if sensitivity else "",
            "is_blind": is_blind[j],
            "gaps": _count(gaps[j], health),
            "bad_cells": _count(bad_cells[j], health),
        }
        for j in order.tolist()
    ]
    sensors = set(labels)
    others = [pair for pair in subject.roles.items() if pair[0] not in sensors][:_MOST_COLUMNS]
    columns += [
        {"name": name(label), "role": role if role == "time" else f"not judged: {role}"}
        for label, role in others
    ]
    facts = _facts(health, found.monitor.false_alarm_rate) if health else {}
    return facts | {"columns": columns, "n_unlisted": len(labels) - len(order)}


def _facts(health: Health, rate: float) -> dict[str, Any]:
    is_aside = np.zeros(health.n_rows, bool)
    is_aside[health.set_aside] = True
    runs = [f"{a + 1:,}" + f"\u2013{b:,}" * (b > a + 1) for a, b in spans(is_aside)]
    is_enough, length = _length(health, rate)
    return {
        "is_enough": is_enough,
        "length": length,
        "set_aside": _count(len(health.set_aside), health),
        "set_aside_rows": joined(runs, 4),
        "bad_cells": _count(health.bad_cells.sum()),
        "gaps": "not recorded" if health.gaps is None else _count(health.gaps.sum()),
    }


def _length(health: Health, rate: float) -> tuple[bool, str]:
    """Whether the reference is long enough, and why."""
    kept, needed = health.n_rows - len(health.set_aside), math.ceil(1 / rate)
    worth = counted(health.n_rows, "row")
    if health.n_independent < 0.8 * health.n_rows:
        worth += f", worth about {float(f'{health.n_independent:.2g}'):,.0f} independent ones"
    if health.n_independent < LEAST_INDEPENDENT_ROWS:
        factor = math.ceil(LEAST_INDEPENDENT_ROWS / max(health.n_independent, 1))
        return False, (
            f"{worth}, since the sensors change slowly. Expect more false alarms than asked for. "
            f"Use a reference at least {factor} times as long."
        )
    if kept < needed:
        return False, (
            f"{worth}. A limit for {percent(rate)} false alarms takes {needed:,} healthy rows, so "
            "this one is extrapolated."
        )
    return True, f"{worth}. It should also hold every state that is normal."


def _count(count: int, health: Health | None = None) -> str:
    """With its share of the reference's rows, if that is given."""
    if count <= 0:
        return "none" if count == 0 else "not recorded"
    return f"{count:,}" + (f" ({percent(count / health.n_rows)})" if health else "")
