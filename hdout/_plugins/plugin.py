"""One method's hooks, resolved once, with every answer checked before the core uses it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pluggy

from hdout._errors import HdoutError, PluginError, warn
from hdout._plugins import hooks
from hdout._plugins.declaration import RESIDUALS, Method
from hdout._plugins.oversights import shadowed_options, skipped_hooks
from hdout._plugins.state import checked_state

_REQUIRED = ("hdout_declare_method", "hdout_fit_reference", "hdout_score_batch")


class Plugin:
    """A module or object with hook implementations, bound to the name it was asked for by."""

    def __init__(self, implementation: object, name: str | None = None) -> None:
        self.name = name or getattr(implementation, "__name__", type(implementation).__name__)
        # A manager of its own: a hook call then reaches this method alone, with no dispatch.
        manager = pluggy.PluginManager("hdout")
        manager.add_hookspecs(hooks)
        try:
            manager.register(implementation)
            manager.check_pending()
        except pluggy.PluginValidationError as error:
            raise PluginError(f"Plugin {self.name!r} has a faulty hook: {error}") from error
        self._hooks = {hook.name: hook for hook in manager.get_hookcallers(implementation) or ()}
        self.oversights = list(skipped_hooks(implementation, self._hooks))
        if absent := [hook for hook in _REQUIRED if hook not in self._hooks]:
            remedy = " ".join(self.oversights) or "Mark each with @hdout.hookimpl."
            raise PluginError(f"Plugin {self.name!r} lacks {', '.join(absent)}. {remedy}")
        self.method: Method = self.call("hdout_declare_method", name=name)
        if not isinstance(self.method, Method):
            raise self._breach("hdout_declare_method", "it is not an hdout.Method")
        self.name = name or self.method.name
        self.oversights += shadowed_options(self.method)
        for oversight in self.oversights:
            warn(f"Plugin {self.name!r}: {oversight}")

    def has(self, hook: str) -> bool:
        return hook in self._hooks

    def call(self, hook: str, **arguments: Any) -> Any:
        try:
            return self._hooks[hook](**arguments)
        except (HdoutError, MemoryError):
            raise
        except Exception as error:
            raise PluginError(
                f"Plugin {self.name!r} failed in {hook}: {type(error).__name__}: {error}"
            ) from error

    def fitted(
        self, hook: str, X: np.ndarray, **arguments: Any
    ) -> tuple[hooks.State, np.ndarray | None]:
        """The state, and its optional mask "trusted" apart."""
        answer = self.call(hook, name=self.name, X=X, **arguments)
        try:
            state = checked_state(answer, self.method.shapes, X.shape[1])
        except ValueError as error:
            raise self._breach(hook, str(error)) from error
        if (trusted := state.pop("trusted", None)) is not None:
            trusted = self._numbers(hook, "'trusted'", trusted, X.shape[:1]) != 0
        return state, trusted

    def statistics(self, hook: str, X: np.ndarray, **arguments: Any) -> dict[str, Any]:
        """The hook's "score", as floats, and its details."""
        answer = self.call(hook, X=X, **arguments)
        found = dict(answer) if isinstance(answer, Mapping) else {"score": answer}
        found["score"] = self._numbers(hook, "score", found.get("score"), X.shape[:1])
        for key, value in found.items():
            if key != "score":
                found[key] = self._detail(hook, key, value, len(X))
        return found

    def checked_tests(self, found: dict[str, Any], shape: tuple[int, ...]) -> dict[str, Any]:
        """The declared tests among the statistics `found` for a matrix of this `shape`."""
        hook = "hdout_score_batch"
        tests = {
            key: self._numbers(hook, f"the test {key!r}", found.get(key), shape[:1])
            for key in self.method.tests
            if key != RESIDUALS
        }
        if RESIDUALS in self.method.tests:
            residuals = np.asarray(found.get(RESIDUALS))
            if residuals.dtype.kind != "f" or residuals.shape != shape:
                raise self._breach(hook, f"{RESIDUALS!r} is not floats of shape {shape}")
            tests[RESIDUALS] = residuals
        return tests

    def screened(self, X: np.ndarray, **arguments: Any) -> dict[str, Any]:
        found = self.statistics("hdout_screen_sample", X, name=self.name, **arguments)
        flags = self._numbers(
            "hdout_screen_sample", "is_outlier", found.get("is_outlier"), (len(X),)
        )
        return found | {"is_outlier": flags != 0}

    def blame(self, X: np.ndarray, state: Any) -> np.ndarray:
        answer = self.call("hdout_explain_batch", X=X, state=state)
        return self._numbers("hdout_explain_batch", "the blame", answer, X.shape)

    def _detail(self, hook: str, key: str, answer: Any, n_rows: int) -> Any:
        try:
            values = np.asarray(answer)
        except ValueError as error:
            raise self._breach(hook, f"the rows of {key!r} differ in length") from error
        if not values.ndim:
            return answer
        if len(values) != n_rows:
            raise self._breach(hook, f"{key!r} has {len(values)} entries for {n_rows} rows")
        # Text from a data frame comes as objects, which no file can hold.
        is_text = values.dtype.kind in "OT" and all(isinstance(cell, str) for cell in values.flat)
        return np.array(values.tolist(), str) if is_text else values

    def _numbers(self, hook: str, what: str, answer: Any, shape: tuple[int, ...]) -> np.ndarray:
        values = np.asarray(answer)
        if values.dtype.kind not in "biuf":
            raise self._breach(hook, f"{what} is not an array of numbers")
        if values.shape != shape:
            raise self._breach(hook, f"{what} has shape {values.shape}, not {shape}")
        values = values.astype(np.float64, copy=False)
        if np.count_nonzero(np.isfinite(values)) == values.size:
            return values
        if np.isnan(values).any():
            raise self._breach(hook, f"{what} holds NaN")
        # A finite row gets a finite score, which a limit can be set among.
        return np.clip(values, -1e150, 1e150)

    def _breach(self, hook: str, fault: str) -> PluginError:
        return PluginError(f"Plugin {self.name!r} gave a malformed answer from {hook}: {fault}.")
