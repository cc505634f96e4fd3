"""The columns of a model or a monitor that are no sensors."""

from typing import TYPE_CHECKING

from hdout._inputs import RUNNING, TextReaders, text_readers
from hdout._model.model import Model, inputs_of, legend_of, running_in
from hdout._monitor.access import MonitorView
from hdout._names import Label
from hdout._table import Legend

if TYPE_CHECKING:
    from hdout._monitor.monitor import Monitor

INPUT = "input"
LABELS = "labels"


def legend_in(fitted: "Model | Monitor") -> Legend:
    return legend_of(fitted) if isinstance(fitted, Model) else MonitorView(fitted).columns.legend


def readers_of(fitted: "Model | Monitor") -> TextReaders:
    """For those among its own columns."""
    if isinstance(fitted, Model):
        return text_readers(inputs_of(fitted))
    return MonitorView(fitted).config.readers


def roles_of(fitted: "Model | Monitor") -> dict[Label, str]:
    roles = dict.fromkeys(readers_of(fitted), INPUT)
    running = running_column(fitted)
    return roles if running is None else roles | {running: RUNNING}


def running_column(fitted: "Model | Monitor") -> Label | None:
    """A monitor's own, or the one that a model's reference was chosen by."""
    if not isinstance(fitted, Model) and (own := MonitorView(fitted).config.running) is not None:
        return own
    return running_in(legend_in(fitted))
