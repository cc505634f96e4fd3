"""The `hdout` command. Heavy libraries load inside the commands, so that --help is quick."""

import os
import sys
import warnings
from typing import Any

import click

from hdout._cli.batch import fit, score, screen
from hdout._cli.console import discard_output, escape_unencodable, say
from hdout._cli.demo import demo
from hdout._cli.evaluate import evaluate
from hdout._cli.inspect import info, methods
from hdout._cli.monitor import monitor
from hdout._cli.options import in_flags
from hdout._cli.report import report
from hdout._errors import HdoutError


class _Group(click.Group):
    def invoke(self, context: click.Context) -> Any:
        escape_unencodable()
        try:
            with warnings.catch_warnings():
                warnings.showwarning = lambda message, *_, **__: say(
                    f"Warning: {in_flags(message)}"
                )
                return super().invoke(context)
        except BrokenPipeError:
            # The reader has gone, as `head` does.
            discard_output()
            sys.exit(141)
        except HdoutError as error:
            raise click.ClickException(in_flags(error)) from error
        except OSError as error:
            place = f"{os.fspath(error.filename)!r}: " if error.filename else ""
            raise click.ClickException(f"{place}{error.strerror or error}.") from error
        except MemoryError as error:
            raise click.ClickException("Out of memory. Use fewer rows or columns.") from error


@click.group(
    cls=_Group,
    commands=[fit, score, screen, monitor, report, evaluate, info, methods, demo],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="hdout")
def main() -> None:
    """Find outliers in high-dimensional data, at the false-alarm rate you ask for.

    \b
      hdout fit healthy.csv -o pump.hdout
      hdout score pump.hdout today.csv -o scores.csv
      hdout report --reference healthy.csv today.csv -o report.html
      hdout evaluate history.csv --reference-until 14d --labels fault -m auto -m pcout

    Tables may be CSV or other delimited text, a logger's export (TOA5, LabVIEW, InfluxDB), JSON,
    a workbook (xlsx, xlsb, xls, ods), Parquet, Feather, Arrow or .npy; also packed with gzip,
    bzip2, xz or zip. Results go to standard output or -o, and messages to standard error. Exit
    codes: 0 done, 1 error, 2 wrong usage, 3 outliers found (with --fail-on-outliers).
    """
