"""The multinomial logit baseline."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from sklearn.exceptions import ConvergenceWarning

from skrum._core.checks import check_number
from skrum._core.table import SlateTable
from skrum._estimators.base import RUMEstimator
from skrum._input.labels import Labels, show
from skrum._models.logit import Logit, fit_logit
from skrum._models.stored import Fields, stored_numbers

_FALLBACK_ALPHA = 1e-8  # Per observation, where the likelihood alone has no finite maximum.


class MNLClassifier(RUMEstimator):
    """Multinomial logit: an item wins with probability proportional to ``exp(utility)``.

    Fitted by maximum likelihood. Where no finite maximum exists, because an item never wins or
    never loses or the items fall into groups that never meet, ``fit`` warns and a tiny penalty
    keeps the utilities finite.

    Parameters
    ----------
    alpha : float, default=0.0
        ``alpha * sum(utilities_ ** 2)`` is added to minus the summed log-likelihood.
    score_metric : {"rmse", "l1", "log_loss"}, default="rmse"
        What :meth:`score` measures.
    input_format : {"auto", "indicator", "slates"}, default="auto"
        The form of ``X``. See :doc:`/data`.

    Attributes
    ----------
    classes_ : ndarray of shape (n_items,)
        Every item, sorted.
    utilities_ : ndarray of shape (n_items,)
        The utility of each of ``classes_``, with mean 0.
    """

    def __init__(
        self, alpha: float = 0.0, *, score_metric: str = "rmse", input_format: str = "auto"
    ) -> None:
        self.alpha = alpha
        self.score_metric = score_metric
        self.input_format = input_format

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> MNLClassifier:
        """Fit to slates `X`, winners `y` and optional counts or shares. See :doc:`/data`."""
        check_number("alpha", self.alpha)
        observations = self._read_training(X, y, sample_weight)
        table, classes = observations.table(), observations.offers.labels
        alpha = self.alpha
        if problem := _unidentified(table, classes, penalised=alpha > 0):
            warnings.warn(problem, ConvergenceWarning, stacklevel=2)
            alpha = alpha or _FALLBACK_ALPHA * table.totals.sum()
        self.utilities_ = fit_logit(table, alpha)
        self._set_items(classes, observations.columns)
        return self

    @property
    def _rum(self) -> Logit:
        return Logit(self.utilities_)

    def _to_fields(self) -> tuple[Fields, Fields]:
        return {}, {"utilities": self.utilities_}

    def _from_fields(self, n_items: int, figures: Fields, arrays: Fields) -> None:
        self.utilities_ = stored_numbers(arrays, "utilities", n_items)


def _unidentified(table: SlateTable, classes: Labels, penalised: bool) -> str | None:
    """Say why the data do not determine finite utilities, if they do not."""
    slates, n = table.slates, table.slates.n_items
    # Winners point to their slates and slates to their items, so a path means "beats".
    won, nodes = table.counts > 0, n + slates.slate_of.astype(np.int64)
    edges = np.append(slates.items[won], nodes), np.append(nodes[won], slates.items)
    graph = sparse.csr_array((np.ones(len(edges[0])), edges), (n + slates.n_slates,) * 2)
    n_groups, group = connected_components(graph, connection="weak")
    if n_groups > 1:
        smallest = classes[group[:n] == np.bincount(group[:n]).argmin()]
        return (
            f"The items fall into {n_groups} groups that never meet, such as {show(smallest)}, so "
            "utilities can only be compared within a group. Add slates that link the groups."
        )
    circle = connected_components(graph, connection="strong")[1][:n]
    if penalised or (circle == circle[0]).all():
        return None
    contested = slates.sizes[slates.slate_of] > 1
    wins = np.bincount(slates.items, won & contested, n)
    losses = np.bincount(slates.items, table.counts < table.totals[slates.slate_of], n)
    facts = [
        f"{show(classes[count == 0])} never {verb}"
        for count, verb in ((wins, "win"), (losses, "lose"))
        if not count.all()
    ]
    return (
        f"The items {' and '.join(facts) or 'of one group never lose to the others'}, so the "
        "likelihood has no finite maximum. A tiny penalty keeps the utilities finite; set alpha "
        "above 0 to choose your own."
    )
