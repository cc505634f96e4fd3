"""Small plugins for the tests, and a way to run Python in a fresh process."""

import subprocess
import sys
import textwrap

import numpy as np

import hdout


class Centroid:
    """The least a plugin can be. Tests replace `fit` or `score` to break it."""

    def __init__(self, name="centroid", fit=None, score=None, shapes=None):
        self.name, self.shapes = name, shapes or {}
        self.fit = fit or (lambda X: {"center": np.median(X, axis=0)})
        self.score = score or (lambda state, X: np.linalg.norm(X - state["center"], axis=1))

    @hdout.hookimpl
    def hdout_declare_method(self):
        return hdout.Method(self.name, shapes=self.shapes)

    @hdout.hookimpl
    def hdout_fit_reference(self, X):
        return self.fit(X)

    @hdout.hookimpl
    def hdout_score_batch(self, state, X):
        return self.score(state, X)


def with_hooks(**hooks):
    """A `Centroid` with these optional hooks."""
    plugin = Centroid()
    vars(plugin).update({f"hdout_{name}": hdout.hookimpl(hook) for name, hook in hooks.items()})
    return plugin


def python(code, **options):
    """What the code prints. Fails the test with its traceback if it raises."""
    command = [sys.executable, "-c", textwrap.dedent(code)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()
