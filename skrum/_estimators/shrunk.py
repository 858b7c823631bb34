"""The RUM shrunk toward MNL, for prediction."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skrum._core import checks
from skrum._core.arrays import Floats
from skrum._core.compute import thread_count
from skrum._core.table import SlateTable
from skrum._estimators.base import RUMEstimator
from skrum._estimators.rankings import rankings_frame
from skrum._input.choices import Observations, read_column
from skrum._lattice.lattice import check_lattice_size
from skrum._models.base import ChoiceModel
from skrum._models.logit import LogitMixture
from skrum._models.rankings import Mixture
from skrum._models.stored import Fields
from skrum._models.tilted import TiltedLogit
from skrum._shrinkage.mixture import MixturePath
from skrum._shrinkage.tilt import TiltPath
from skrum._shrinkage.validation import N_FOLDS, alpha_path, split_counts, validation_curve

CURVE_COLUMNS = ["alpha", "log_loss"]
_MODELS: dict[str, type[ChoiceModel]] = {"lattice": TiltedLogit, "mixture": LogitMixture}
_LATTICE_ITEMS = 14
_PAIRS_IN_ALL_FOLDS = 150_000  # Larger tables validate on fewer folds: one says enough.
_SMALL_PAIRS = 400  # Smaller tables deal the folds three times: it is cheap and they are noisy.


class ShrunkRUMClassifier(RUMEstimator):
    """A RUM that departs from MNL only as far as the data support: the one to predict with.

    Every offered item gets a positive probability. Weights are read as numbers of
    observations, so pass counts, not shares. See :doc:`/choosing` and :doc:`/theory`.

    Parameters
    ----------
    alpha : "auto" or float, default="auto"
        Strength of the pull toward MNL, above 0; very large values give MNL. ``"auto"`` takes
        the value with the best log loss on held-out fifths of the training counts.
    method : {"auto", "lattice", "mixture"}, default="auto"
        ``"lattice"`` optimises over all RUMs, for up to 22 items. ``"mixture"`` fits a mixture
        of MNL components, for any number. Their `alpha` scales differ. ``"auto"`` takes the
        lattice up to 14 items.
    n_components : int, default=32
        The number of components of the mixture method.
    score_metric : {"rmse", "l1"}, default="rmse"
        What :meth:`score` measures.
    input_format : {"auto", "indicator", "slates"}, default="auto"
        The form of ``X``. See :doc:`/data`.
    n_jobs : int, default=None
        Threads for the kernels. None means 1, and -1 all cores.
    random_state : int, RandomState or Generator, default=None
        Seeds the folds and the mixture's start.

    Attributes
    ----------
    classes_ : ndarray of shape (n_items,)
        Every item, sorted.
    alpha_ : float
        The penalty used.
    method_ : str
        The method used.
    validation_curve_ : DataFrame
        The held-out ``log_loss`` at each ``alpha`` tried. Empty if `alpha` was given.
    """

    _model: ChoiceModel

    def __init__(
        self,
        alpha: float | str = "auto",
        *,
        method: str = "auto",
        n_components: int = 32,
        score_metric: str = "rmse",
        input_format: str = "auto",
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.alpha = alpha
        self.method = method
        self.n_components = n_components
        self.score_metric = score_metric
        self.input_format = input_format
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None
    ) -> ShrunkRUMClassifier:
        """Fit the model.

        Parameters
        ----------
        X, y, sample_weight
            Slates, winners and optional counts. See :doc:`/data`.
        groups : array-like of shape (n_samples,), default=None
            The person or ballot behind each row. ``alpha="auto"`` then holds out whole groups.
            Without them, one person's rows count as independent and fall on both sides.

        Returns
        -------
        ShrunkRUMClassifier
            This estimator, fitted.
        """
        if self.alpha != "auto":
            checks.check_number("alpha, unless it is 'auto',", self.alpha, positive=True)
        checks.check_option("method", self.method, ["auto", "lattice", "mixture"])
        checks.check_integer("n_components", self.n_components, 1)
        checks.check_n_jobs(self.n_jobs)
        observations = self._read_training(X, y, sample_weight)
        table, method = observations.table(), self.method
        if groups is not None:
            groups = read_column("groups", groups, len(observations.row_pair))[0]
        if method == "auto":
            method = "lattice" if table.slates.n_items <= _LATTICE_ITEMS else "mixture"
        if method == "lattice":
            check_lattice_size(table.slates.n_items, "method='lattice'", "Use method='mixture'.")
        if (table.totals < 1 + 1e-6).all() and (table.counts != np.rint(table.counts)).any():
            warnings.warn(
                "sample_weight looks like shares, so each slate counts as one observation and the "
                "model stays close to MNL. Multiply the shares by the number of choices seen.",
                stacklevel=2,
            )
        rng, n_threads = checks.generator(self.random_state), thread_count(self.n_jobs)
        seed = rng.integers(2**63)

        def new_path(part: SlateTable) -> TiltPath | MixturePath:
            if method == "lattice":
                return TiltPath(part, n_threads)
            return MixturePath(part, n_threads, self.n_components, np.random.default_rng(seed))

        alphas, losses = alpha_path(table), np.empty(0)
        if self.alpha == "auto":
            losses = _validate(observations, groups, alphas, new_path, rng)
            alpha = float(alphas[losses.argmin() if len(losses) else 0])
        else:
            alpha = float(self.alpha)
        path = new_path(table)
        for larger in alphas[alphas > alpha]:
            path.solve(larger)
        self._model = path.solve(alpha, final=True)
        self.alpha_, self.method_ = alpha, method
        curve = np.column_stack([alphas[: len(losses)], losses])
        self.validation_curve_ = pd.DataFrame(curve, columns=CURVE_COLUMNS)
        self._set_items(observations.offers.labels, observations.columns)
        return self

    def sample_rankings(self, n_rankings: int = 1000, random_state: Any = None) -> pd.DataFrame:
        """Draw rankings from the model, and return the distinct ones, heaviest first.

        Parameters
        ----------
        n_rankings : int, default=1000
            The number of independent draws.
        random_state : int, RandomState or Generator, default=None
            Seeds the draws.

        Returns
        -------
        DataFrame
            Each ranking's share of the draws as ``weight``, then its items by label, at places 1
            (best) to ``n_items``.
        """
        check_is_fitted(self)
        checks.check_integer("n_rankings", n_rankings, 1)
        rankings = self._rum.sample(n_rankings, checks.generator(random_state))
        return rankings_frame(Mixture.of(rankings, np.ones(n_rankings)), self.classes_)

    @property
    def _rum(self) -> ChoiceModel:
        return self._model

    def _to_fields(self) -> tuple[Fields, Fields]:
        arrays = {**self._model.to_arrays(), "validation_curve": self.validation_curve_.to_numpy()}
        return {"alpha": self.alpha_, "method": self.method_}, arrays

    def _from_fields(self, n_items: int, figures: Fields, arrays: Fields) -> None:
        self.alpha_, self.method_ = float(figures["alpha"]), figures["method"]
        self.validation_curve_ = pd.DataFrame(arrays["validation_curve"], columns=CURVE_COLUMNS)
        self._model = _MODELS[self.method_].from_arrays(arrays, n_items)


def _validate(
    observations: Observations,
    groups: Any,
    alphas: Floats,
    new_path: Callable[[SlateTable], Any],
    rng: np.random.Generator,
) -> Floats:
    """Return the validation curve; it is empty if there is too little data to split."""
    slates, row_pair = observations.offers.slates, observations.row_pair
    weights = np.ones(len(row_pair)) if observations.weights is None else observations.weights
    splits = []
    for _ in range(3 if slates.n_pairs <= _SMALL_PAIRS else 1):
        folds = split_counts(slates.n_pairs, row_pair, weights, groups, rng)
        for i in range(min(N_FOLDS, max(1, _PAIRS_IN_ALL_FOLDS // slates.n_pairs))):
            train = np.delete(folds, i, axis=0).sum(axis=0)
            if train.any() and folds[i].any():
                splits.append((train, folds[i]))
    return validation_curve(slates, splits, alphas, new_path) if splits else np.empty(0)
