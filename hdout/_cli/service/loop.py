"""The monitor command's loop: rows in, answers out, and between them whatever is due."""

import signal
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from hdout._cli.console import say
from hdout._cli.fleet import FleetWatch, chosen_key
from hdout._cli.reading import naming
from hdout._cli.service import accepting
from hdout._cli.service.outages import Silences, SkippedLines
from hdout._cli.service.reports import SILENCE, Answer, Report
from hdout._cli.service.saving import Saver
from hdout._cli.service.sources import WAIT_SECONDS, Source
from hdout._cli.watch import Watch
from hdout._errors import InputError, counted
from hdout._monitor.fleet import Key
from hdout._tables.chunk import ReadOptions
from hdout._tables.file_table import FileTable

if TYPE_CHECKING:
    from hdout._cli.service.broker import Broker


class Service:
    """All of it runs in one thread. The source calls `_attend` while it waits."""

    def __init__(
        self,
        whole: Watch | FleetWatch,
        saver: Saver,
        broker: "Broker | None",
        silence: float | None,
    ) -> None:
        self.watches: dict[Key, Watch] = (
            whole.watches if isinstance(whole, FleetWatch) else {(): whole}
        )
        self.saver = saver
        self.state = saver.state
        self.delivery = saver.delivery
        self.broker = broker
        self._whole = whole
        self._by = whole.fleet.by if isinstance(whole, FleetWatch) else ()
        self._silences = Silences(self.state, self.watches, silence)
        self._skipped = SkippedLines(self.state, self.watches)
        self._must_stop = False
        self._failure: Exception | None = None
        self._attended_at = time.monotonic()
        self.state.has_id_label |= "id" in self._by

    @property
    def n_skipped(self) -> int:
        return sum(self._skipped.counts.copy().values()) + self._n_rows_skipped

    @property
    def _n_rows_skipped(self) -> int:
        return self._whole.n_skipped if isinstance(self._whole, FleetWatch) else 0

    def run(self, source: Source, options: ReadOptions, wanted: accepting.Acceptance) -> None:
        """Until the input ends or a signal does."""
        with self._stopping_on_signals():
            try:
                self._start(wanted)
                self._follow(source, options)
            finally:
                self._stop()
        self._check_the_end()

    def _start(self, wanted: accepting.Acceptance) -> None:
        if self.broker:
            self.broker.start()
        self.delivery.start()
        if wanted.starts:
            self._accept(wanted)
        elif self.saver.checkpoint and not self.saver.checkpoint.path.exists():
            # A kill must not cost the fit.
            self.saver.save_or_warn()
        reports = [report for watch in self.watches.values() for report in watch.still_open()]
        self._send([*reports, *self._silences.still_open(), *self._skipped.still_open()])

    def _follow(self, source: Source, options: ReadOptions) -> None:
        self.state.memory.is_kept = self.saver.checkpoint is not None
        options = replace(
            options,
            is_stream=True,
            merges=True,
            memory=self.state.memory,
            on_skip=self._skipped.note,
        )
        for table in self._until_stopped(source(options, self._attend)):
            self._take(table)
            self._attend()
            if self._failure:
                break
        if self._failure:
            raise self._failure
        self._send(self._skipped.started())

    def _until_stopped(self, tables: Iterator[FileTable]) -> Iterator[FileTable]:
        try:
            with naming("the stream"):
                yield from tables
        except InputError:
            # A stop may cut the input anywhere.
            if not (self._must_stop or self._failure):
                raise

    def _take(self, table: FileTable) -> None:
        self.saver.is_owing_answers = True
        self.saver.has_new_rows = True
        self.state.has_id_label |= "id" in table.labels
        before = self._n_rows_skipped
        answers = [answer for _, answer in self._whole.take(table)]
        if self._n_rows_skipped - before < len(table):
            answers += self._skipped.after_rows()
        else:
            self._skipped.note_unusable()
        self._send([*self._silences.ended(), *answers])

    def _send(self, answers: Sequence[Answer]) -> None:
        lines: list[str] = []
        events: list[str] = []
        for answer in answers:
            if isinstance(answer, str):
                lines.append(answer)
                continue
            events.append(self._line(answer))
            if not self._whole.options.tells_rows or answer.event.kind == SILENCE:
                lines.append(events[-1])
        self.saver.has_new_events |= bool(events)
        # Events that cannot be written are kept for the next run, but the answers to rows are not.
        self.saver.is_owing_answers = any(isinstance(answer, str) for answer in answers)
        self.delivery.send(lines, events)
        self.saver.is_owing_answers = False

    def _line(self, report: Report) -> str:
        event_id = report.event_id
        relapsed = self.state.relapsed
        if report.is_relapse:
            relapsed.add(event_id)
        # A receiver would drop a second start that had the id of the first.
        shown_id = event_id + "-2" * (event_id in relapsed)
        if report.event.end is not None:
            relapsed.discard(event_id)
        labels = report.labels or dict(zip(self._by, report.key, strict=False))
        # An input's own column keeps its name.
        return replace(report, labels=labels).line(
            "event_id" if self.state.has_id_label else "id", shown_id
        )

    def _attend(self) -> bool:
        """Whether to go on. An error is raised later, or it would pass for the reader's."""
        try:
            if not self._failure:
                self._do_what_is_due()
        except Exception as error:
            self._failure = error
        return not (self._must_stop or self._failure)

    def _do_what_is_due(self) -> None:
        if time.monotonic() - self._attended_at >= WAIT_SECONDS:
            self._attended_at = time.monotonic()
            if self.broker:
                self.broker.check()
            self._send([*self._silences.started(), *self._skipped.started()])
            if self.saver.checkpoint:
                accepting.serve(self.saver.checkpoint, self._accept)
            self.delivery.save_or_warn()
        self.saver.save_if_due()

    def _accept(self, wanted: accepting.Acceptance) -> None:
        if wanted.key and not self._by:
            raise InputError("The checkpoint holds one monitor, so it takes no --key.")
        key = chosen_key(self._by, tuple(wanted.key), self.watches) if self._by else ()
        for start in wanted.starts:
            self.saver.has_new_rows = True
            self._send(self.watches[key].accept(start))
            say(f"The event that began at row {start} is part of normal.")
        if not self.saver.save_or_warn():
            raise InputError("The event is accepted, but the checkpoint could not be written.")

    def _stop(self) -> None:
        try:
            self.saver.save()
        finally:
            if not self._failure:
                self.delivery.drain(lambda: self._must_stop)
            self.delivery.close()
            if self.broker:
                self.broker.stop()

    def _check_the_end(self) -> None:
        self._skipped.tell_the_count()
        if self.broker and (count := self.broker.inbox.n_dropped):
            say(f"Warning: dropped {counted(count, 'message')} for lack of room.")
        tells_rows = self._whole.options.tells_rows
        if (
            self.broker
            and tells_rows
            and (count := self.broker.n_rows_dropped + self.broker.n_unsent)
        ):
            say(f"Warning: {counted(count, 'line')} could not be published.")
        if self.state.memory.holds_rows:
            say("The last row is not complete, so it waits in the checkpoint for the next run.")
        if not self._must_stop and self._skipped.counts and not self._skipped.has_had_rows:
            raise InputError("No line of the input could be read.")
        self._whole.finish()
        if not self._skipped.has_had_rows:
            say("No rows came.")
        if not self._must_stop and self._skipped.ends_unreadable:
            raise InputError("The last lines of the input could not be read.")
        if self.broker:
            self.broker.check()
        self.delivery.check_nothing_lost()

    @contextmanager
    def _stopping_on_signals(self) -> Iterator[None]:
        def stop(*_: Any) -> None:
            self._must_stop = True

        numbers = [signal.SIGTERM, signal.SIGINT]
        # Windows has none, and nohup asks for it to be ignored.
        if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
            numbers.append(signal.SIGHUP)
        old = {number: signal.signal(number, stop) for number in numbers}
        try:
            yield
        finally:
            for number, handler in old.items():
                signal.signal(number, handler)
