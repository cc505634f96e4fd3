"""The detectors. scikit-learn reads parameters from a signature, so each spells them out."""

from collections.abc import Sequence
from typing import Any, Self

from hdout_pyod._base import Adapter

_NESTED = "options__"


class Detector(Adapter):
    """Any registered method. Its own options go in the dict `options`.

    To `set_params` and to a grid search, each is also a parameter such as `options__n_components`.
    `inputs` are columns that predict the others and are not judged, as in `hdout.fit`.
    """

    # For a detector that was pickled without it.
    inputs: Sequence[str | int] | None = None

    def __init__(
        self,
        method: str = "auto",
        *,
        contamination: Any = 0.1,
        options: dict[str, Any] | None = None,
        inputs: Sequence[str | int] | None = None,
        false_alarm_rate: float | None = None,
        max_contamination: float | None = None,
        scale: bool = True,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        super().__init__(
            contamination, false_alarm_rate, max_contamination, scale, random_state, n_jobs
        )
        self.method = method
        self.options = options
        self.inputs = inputs

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """As in PyOD, and if `deep` with each option that is set."""
        nested = self.options if deep and isinstance(self.options, dict) else {}
        return super().get_params(deep) | {_NESTED + name: own for name, own in nested.items()}

    def set_params(self, **params: Any) -> Self:
        """As in PyOD. The dict of options is replaced, since clones may share it."""
        names = [name for name in params if name.startswith(_NESTED)]
        nested = {name.removeprefix(_NESTED): params.pop(name) for name in names}
        super().set_params(**params)
        if nested:
            self.options = (self.options or {}) | nested
        return self

    def _method_and_options(self) -> tuple[str, dict[str, Any]]:
        inputs = {} if self.inputs is None else {"inputs": self.inputs}
        return self.method, (self.options or {}) | inputs


class FastHCS(Adapter):
    """Robust PCA that withstands nearly half outliers; columns may outnumber rows."""

    def __init__(
        self,
        contamination: Any = 0.1,
        *,
        n_components: int | None = None,
        n_starts: int | None = None,
        false_alarm_rate: float | None = None,
        max_contamination: float | None = None,
        scale: bool = True,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        super().__init__(
            contamination, false_alarm_rate, max_contamination, scale, random_state, n_jobs
        )
        self.n_components = n_components
        self.n_starts = n_starts

    def _method_and_options(self) -> tuple[str, dict[str, Any]]:
        return "fasthcs", {"n_components": self.n_components, "n_starts": self.n_starts}


class FastPCS(Adapter):
    """Affine equivariant Mahalanobis distance, for few columns."""

    def __init__(
        self,
        contamination: Any = 0.1,
        *,
        n_starts: int | None = None,
        false_alarm_rate: float | None = None,
        max_contamination: float | None = None,
        scale: bool = True,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        super().__init__(
            contamination, false_alarm_rate, max_contamination, scale, random_state, n_jobs
        )
        self.n_starts = n_starts

    def _method_and_options(self) -> tuple[str, dict[str, Any]]:
        return "fastpcs", {"n_starts": self.n_starts}


class PCOut(Adapter):
    """Fast weighting of robustly scaled principal components, for any shape."""

    def __init__(
        self,
        contamination: Any = 0.1,
        *,
        false_alarm_rate: float | None = None,
        max_contamination: float | None = None,
        scale: bool = True,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        super().__init__(
            contamination, false_alarm_rate, max_contamination, scale, random_state, n_jobs
        )

    def _method_and_options(self) -> tuple[str, dict[str, Any]]:
        return "pcout", {}


class LocOut(Adapter):
    """Distances to local subspaces, for data with several groups or many noise columns."""

    def __init__(
        self,
        contamination: Any = 0.1,
        *,
        n_neighbors: int | None = None,
        weights: str | None = None,
        false_alarm_rate: float | None = None,
        max_contamination: float | None = None,
        scale: bool = True,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        super().__init__(
            contamination, false_alarm_rate, max_contamination, scale, random_state, n_jobs
        )
        self.n_neighbors = n_neighbors
        self.weights = weights

    def _method_and_options(self) -> tuple[str, dict[str, Any]]:
        return "locout", {"n_neighbors": self.n_neighbors, "weights": self.weights}
