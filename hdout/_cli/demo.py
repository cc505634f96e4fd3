"""A first run on data that ships with scikit-learn."""

import warnings
from pathlib import Path

import click
import numpy as np

import hdout
from hdout._cli import figures, options
from hdout._cli.console import working
from hdout._model.notices import MOST_ROWS

_CLEAN_ROWS = 120
_FOREIGN_ROWS = 30


@click.command()
@options.plot_flag
@click.option(
    "--report", type=options.OUTPUT, help="Also report on a simulated pump, in this file."
)
def demo(plot: Path | None, report: Path | None) -> None:
    """Run an example on handwritten digits, and with --report one on a pump."""
    from sklearn.datasets import load_digits

    figures.check_format(plot)
    images, digit = load_digits(return_X_y=True)
    rng = np.random.default_rng(0)
    zeros, others = rng.permutation(images[digit == 0]), rng.permutation(images[digit != 0])
    reference = np.vstack([zeros[:_CLEAN_ROWS], others[:_FOREIGN_ROWS]])
    click.echo(
        f"Reference: {_CLEAN_ROWS} handwritten zeros and {_FOREIGN_ROWS} other digits, "
        "unlabelled, 64 pixels each."
    )
    with working("Fitting FastHCS (the first run compiles its kernel)"):
        # Pixels share one unit, so they are not scaled one by one.
        model = hdout.fit(reference, "fasthcs", max_contamination=0.3, scale=False, random_state=0)
    clean, foreign = np.split(model.set_aside, [_CLEAN_ROWS])
    click.echo(
        f"FastHCS set aside {foreign.sum()} of the other digits and {clean.sum()} of the zeros."
    )

    new_zeros, new_others = zeros[_CLEAN_ROWS:], others[_FOREIGN_ROWS:][:200]
    warnings.filterwarnings("ignore", MOST_ROWS)
    scores = model.score(np.vstack([new_zeros, new_others]))
    click.echo(f"New images flagged, with {model.false_alarm_rate:.0%} false alarms asked for:")
    for name, flags in zip(
        ("zeros", "other digits"), np.split(scores.is_outlier, [len(new_zeros)]), strict=True
    ):
        click.echo(f"  {flags.sum():>3} of {len(flags):>3} {name}")
    if plot:
        figures.draw_scores(plot, scores, model.limit)
    if report:
        _report_on_a_pump(report)


def _report_on_a_pump(path: Path) -> None:
    from hdout._cli import pump
    from hdout._report.writing import Job

    click.echo(f"\nA simulated pump's week, with {pump.FAULTS}:")
    job = Job("Cooling-water pump 3", True, {"random_state": 0}, "three healthy weeks", working)
    for sentence in job.write(*pump.simulate(), path):
        click.echo(f"  {sentence}")
    click.echo(f"Open {str(path)!r} in a browser.")
