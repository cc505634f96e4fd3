"""The `hdout` command. Heavy libraries load inside the commands, so that --help is quick."""

import os
import sys
import warnings
from typing import Any

import click

from hdout._cli.batch import fit, score, screen
from hdout._cli.console import discard_output, say
from hdout._cli.demo import demo
from hdout._cli.inspect import info, methods
from hdout._cli.monitor import monitor
from hdout._cli.report import report
from hdout._errors import HdoutError


class _Group(click.Group):
    def invoke(self, context: click.Context) -> Any:
        try:
            with warnings.catch_warnings():
                warnings.showwarning = lambda message, *_, **__: say(
                    f"Warning: {_in_flags(message)}"
                )
                return super().invoke(context)
        except BrokenPipeError:
            # The reader has gone, as `head` does.
            discard_output()
            sys.exit(141)
        except HdoutError as error:
            raise click.ClickException(_in_flags(error)) from error
        except OSError as error:
            place = f"{os.fspath(error.filename)!r}: " if error.filename else ""
            raise click.ClickException(f"{place}{error.strerror or error}.") from error
        except MemoryError as error:
            raise click.ClickException("Out of memory. Use fewer rows or columns.") from error


def _in_flags(message: object) -> str:
    """The library's remedies name keywords, which are flags here."""
    text = str(message)
    for keyword in (
        "max_contamination",
        "false_alarm_rate",
        "n_components",
        "n_starts",
        "n_neighbors",
    ):
        flag = "--" + keyword.replace("_", "-")
        text = text.replace(f"{keyword}=", f"{flag} ").replace(f"{keyword} must", f"{flag} must")
    text = text.replace("a 'fleet', not a monitor.", "a fleet, not one monitor. Pass --by.")
    text = text.replace("missing=False", "--keep-codes").replace("missing names", "--missing names")
    return text.replace("method='fasthcs'", "--method fasthcs")


@click.group(
    cls=_Group,
    commands=[fit, score, screen, monitor, report, info, methods, demo],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="hdout")
def main() -> None:
    """Find outliers in high-dimensional data, at the false-alarm rate you ask for.

    \b
      hdout fit healthy.csv -o pump.hdout
      hdout score pump.hdout today.csv -o scores.csv
      hdout report --reference healthy.csv today.csv -o report.html

    Tables may be CSV or TSV (also gzipped), JSON Lines, Parquet, xlsx or .npy. Results go to
    standard output or -o, and messages to standard error. Exit codes: 0 done, 1 error, 2 wrong
    usage, 3 outliers found (with --fail-on-outliers).
    """
