"""Flags that several commands share. Each group reaches its command as one argument."""

import contextlib
import csv
import functools
import json
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

Command = Callable[..., Any]

INPUT = click.Path(exists=True, dir_okay=False, allow_dash=True, path_type=Path)
MODEL = click.Path(exists=True, dir_okay=False, path_type=Path)
OUTLIERS_FOUND = 3


class _Output(click.Path):
    """Checked before the work, so that a mistyped folder does not cost a long fit."""

    def convert(self, value: Any, parameter: Any, context: Any) -> Any:
        path = Path(os.fsdecode(super().convert(value, parameter, context)))
        if not path.parent.is_dir():
            self.fail(f"There is no folder {str(path.parent)!r}.", parameter, context)
        return path


OUTPUT = _Output(dir_okay=False)


def refuse_overwrite(outputs: list[Path | None], inputs: list[Path | None]) -> None:
    taken = [path.resolve() for path in inputs if path and path.is_file()]
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise click.UsageError(
                f"{str(path)!r} would overwrite another of this command's files."
            )
        taken.append(path.resolve())


def group(argument: str, *flags: tuple[str, dict[str, Any]]) -> Callable[[Command], Command]:
    """Add `flags` to a command, which gets those that were given as the dict `argument`."""

    def decorate(command: Command) -> Command:
        names = [
            spelling.split()[-1].split("/")[0].lstrip("-").replace("-", "_")
            for spelling, _ in flags
        ]

        @functools.wraps(command)
        def bundled(**given: Any) -> Any:
            own = {name: given.pop(name) for name in names}
            return command(
                **given, **{argument: {k: v for k, v in own.items() if v not in (None, ())}}
            )

        for spelling, settings in reversed(flags):
            click.option(*spelling.split(), **{"default": None} | settings)(bundled)
        return bundled

    return decorate


def names(_: Any, __: Any, values: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(name.strip() for row in csv.reader(values) for name in row if name.strip())


def _delimiter(_: Any, __: Any, value: str | None) -> str | None:
    value = {"tab": "\t", "\\t": "\t", "space": " "}.get(value or "", value)
    if value is not None and (len(value) != 1 or value in '"\n\r'):
        raise click.BadParameter("Give one character, 'tab' or 'space'.")
    return value


def _codes(_: Any, __: Any, values: tuple[str, ...]) -> tuple[tuple[str | None, float], ...]:
    """A word needs no naming, since any word in a sensor's cell is a gap."""
    codes = []
    for column, _, text in (value.rpartition("=") for value in values):
        if re.fullmatch(r"[-+]?\d+,\d+", text.strip()):
            raise click.BadParameter(f"Write {text!r} with a point, or give the flag once a code.")
        for code in text.split(","):
            with contextlib.suppress(ValueError):
                codes.append((column or None, float(code)))
    return tuple((column, code) for column, code in codes if code == code)


def _keywords(_: Any, __: Any, values: tuple[str, ...]) -> dict[str, Any] | None:
    parsed = {}
    for name, equals, text in (value.partition("=") for value in values):
        if not equals:
            raise click.BadParameter(f"Write NAME=VALUE, not {name!r}.")
        try:
            parsed[name.replace("-", "_")] = json.loads(
                {"True": "true", "False": "false"}.get(text, text)
            )
        except ValueError:
            parsed[name.replace("-", "_")] = text
    return parsed or None


def fit_keywords(given: dict[str, Any]) -> dict[str, Any]:
    """The flags of `method_flags` and `model_flags` as keywords of `hdout.fit`."""
    keywords = given | given.get("option", {})
    keywords.pop("option", None)
    keywords["random_state"] = keywords.pop("seed", 0)
    return keywords


def in_flags(message: object) -> str:
    """The library's remedies name keywords, which are flags here."""
    text = str(message)
    for keyword in (
        "max_contamination",
        "false_alarm_rate",
        "n_components",
        "n_starts",
        "n_neighbors",
        "reference_until",
        "exclude",
        "running",
        "labels",
        "inputs",
    ):
        flag = "--" + keyword.replace("_", "-")
        text = text.replace(f"{keyword}=.", f"{flag}.")
        text = text.replace(f"{keyword}=", f"{flag} ").replace(f"{keyword} must", f"{flag} must")
    text = text.replace("a 'fleet', not a monitor.", "a fleet, not one monitor. Pass --by.")
    text = text.replace("inputs names", "--inputs names").replace(
        "running names", "--running names"
    )
    text = text.replace("missing=False", "--keep-codes").replace("missing names", "--missing names")
    return text.replace("method='fasthcs'", "--method fasthcs")


NAME_LIST = {"metavar": "A,B,...", "multiple": True, "callback": names, "default": ()}

table_flags = group(
    "table",
    (
        "--columns",
        NAME_LIST | {"help": "Use only these columns. Default: those that hold measurements."},
    ),
    ("--ignore", NAME_LIST | {"help": "Carry these columns as labels. To a model, they are gaps."}),
    ("--time", {"metavar": "NAME", "help": "The column with the rows' times. Default: detected."}),
    (
        "--date-order",
        {
            "type": click.Choice(["dmy", "mdy", "ymd"]),
            "help": "For dates such as 01/02/2031. Default: told from the data.",
        },
    ),
    (
        "--missing",
        {
            "metavar": "[COLUMN=]CODE",
            "multiple": True,
            "default": (),
            "callback": _codes,
            "help": "A number that stands for a gap. Customary ones, such as -9999, are detected.",
        },
    ),
    ("--keep-codes", {"is_flag": True, "help": "Take the likes of -9999 as readings."}),
    ("--delimiter", {"callback": _delimiter, "help": "Field separator. Default: detected."}),
    ("--decimal", {"type": click.Choice([".", ","]), "help": "Decimal mark. Default: detected."}),
    ("--encoding", {"help": "Text encoding. Default: by its mark, else UTF-8 or Windows-1252."}),
    (
        "--header/--no-header",
        {"help": "Whether the first row names the columns. Default: detected."},
    ),
    (
        "--header-row",
        {"type": click.IntRange(1), "metavar": "LINE", "help": "The line that names the columns."},
    ),
    ("--transpose", {"is_flag": True, "help": "The file has a column for each sample."}),
    ("--sheet", {"help": "The sheet of an xlsx file."}),
)

_FIT_FLAGS: tuple[tuple[str, dict[str, Any]], ...] = (
    (
        "--max-contamination",
        {
            "type": float,
            "help": "Largest share of rows to set aside. Default: 0.1; 0.5 for screen.",
        },
    ),
    ("--n-components", {"type": int, "help": "Dimension of the subspace, for PCA methods."}),
    ("--n-starts", {"type": int, "help": "Plain random starts, for fasthcs and fastpcs."}),
    ("--n-neighbors", {"type": int, "help": "Size of a neighbourhood, for locout."}),
    (
        "-O --option",
        {
            "metavar": "NAME=VALUE",
            "multiple": True,
            "default": (),
            "callback": _keywords,
            "help": "Any other option.",
        },
    ),
    ("--seed", {"type": click.IntRange(0), "help": "Random seed. Default: 0."}),
    ("--n-jobs", {"type": int, "help": "Threads. Default: all cores."}),
)

method_flags = group(
    "method", ("-m --method", {"help": "A name from 'hdout methods'. Default: auto."}), *_FIT_FLAGS
)
methods_flags = group(
    "method",
    ("-m --method", NAME_LIST | {"help": "Names from 'hdout methods' to compare. Default: auto."}),
    *_FIT_FLAGS,
)

order_flag = click.option(
    "--ordered/--unordered",
    default=None,
    help="Whether the rows are in time order, or are samples such as spectra. Default: detected.",
)
rate_flag = click.option(
    "--false-alarm-rate",
    type=float,
    help="Share of clean rows that may be flagged. Default: the model's, or 0.01.",
)
scale_flag = click.option(
    "--scale/--no-scale",
    default=None,
    help="Give each column its own unit (the default), or all one.",
)
output_flag = click.option(
    "-o",
    "--output",
    type=OUTPUT,
    help="A .csv, .tsv, .jsonl, .parquet or .xlsx file. Default: CSV on standard output.",
)
plot_flag = click.option(
    "--plot", type=OUTPUT, help="Also draw the result in this .png, .svg or .pdf file."
)
fail_flag = click.option(
    "--fail-on-outliers", is_flag=True, help=f"Exit with code {OUTLIERS_FOUND} if any are found."
)
