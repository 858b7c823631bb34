"""Plots in the style of scikit-learn's displays. They need the extra ``plot``.

Build one with ``from_estimator``. It keeps its data, so ``plot(ax=...)`` draws it again, and
holds the result as ``ax_`` and ``figure_``.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skrum._core.arrays import Floats
from skrum._core.scores import slate_errors
from skrum._decisions.what_if import substitution_table
from skrum._estimators.interface import fitted_rum, unwrap
from skrum._models.rankings import as_rankings
from skrum.metrics._evaluate import observed_and_predicted

__all__ = [
    "ConvergenceDisplay",
    "RankDistributionDisplay",
    "ShareDisplay",
    "SlateErrorDisplay",
    "SubstitutionDisplay",
]

_D = TypeVar("_D", bound="_Display")
_LONGEST_LABEL = 36
_MOST_TICKS = 60
_ANNOTATED_ITEMS = 12
_SAMPLED_RANKINGS = 20_000


class _Display(ABC):
    def plot(self: _D, ax: Any = None, **kwargs: Any) -> _D:
        """Draw on `ax`, or on a new figure. Keywords go to matplotlib's main artist."""
        if ax is None:
            try:
                from matplotlib import pyplot
            except ImportError:
                raise ImportError("Plots need matplotlib: install skrum's extra 'plot'.") from None
            ax = pyplot.subplots(figsize=self._figure_size(), layout="constrained")[1]
        self._draw(ax, kwargs)
        self.ax_, self.figure_ = ax, ax.figure
        return self

    def _figure_size(self) -> tuple[float, float]:
        return 6.4, 4.4

    @abstractmethod
    def _draw(self, ax: Any, style: dict[str, Any]) -> None: ...


class ConvergenceDisplay(_Display):
    """A fit's error and proven lower bound over time.

    Parameters
    ----------
    history : DataFrame
        The ``history_`` of a :class:`~skrum.RUMClassifier`.
    """

    def __init__(self, history: pd.DataFrame) -> None:
        self.history = history

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None, **kwargs: Any) -> ConvergenceDisplay:
        """Plot the history of a fitted :class:`~skrum.RUMClassifier`."""
        model = unwrap(estimator, -1)
        check_is_fitted(model)
        if not hasattr(model, "history_"):
            raise TypeError(f"Only a RUMClassifier has a history, not a {type(model).__name__}.")
        return cls(model.history_).plot(ax, **kwargs)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        seconds, error, bound = self.history[["seconds", "error", "lower_bound"]].to_numpy().T
        line = {"drawstyle": "steps-post", "marker": "o" if len(seconds) <= 40 else None}
        ax.plot(seconds, error, **{**line, "label": "error", **style})
        ax.plot(seconds, bound, **line, linestyle="--", markersize=3, label="proven lower bound")
        ax.fill_between(seconds, bound, error, step="post", color="0.5", alpha=0.15, linewidth=0)
        ax.set(xlabel="Seconds", ylabel="Mean l1 error", xlim=(0, 1.05 * seconds[-1]))
        top = max(error.max(), 1e-6)
        ax.set_ylim(-0.03 * top, 1.1 * top)
        ax.legend()


class SlateErrorDisplay(_Display):
    """The cumulative distribution of the slates' l1 errors: the paper's Figure 1.

    Parameters
    ----------
    errors : ndarray of shape (n_slates,)
        Each distinct slate's error.
    name : str, default=None
        The curve's name in the legend.
    """

    def __init__(self, errors: Floats, name: str | None = None) -> None:
        self.errors = errors
        self.name = name

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any,
        *,
        sample_weight: Any = None,
        name: str | None = None,
        ax: Any = None,
        **kwargs: Any,
    ) -> SlateErrorDisplay:
        """Plot the errors of any classifier that :mod:`skrum.metrics` takes."""
        errors = slate_errors(*observed_and_predicted(estimator, X, y, sample_weight)[1:])
        return cls(errors, name or type(unwrap(estimator, -1)).__name__).plot(ax, **kwargs)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        errors = np.sort(self.errors)
        label = f"{self.name or 'Errors'} (mean {errors.mean():.4f})"
        fractions = np.arange(len(errors) + 1) / len(errors)
        ax.step(np.append(0, errors), fractions, **{"where": "post", "label": label, **style})
        ax.set(xlabel="l1 error of a slate", ylabel="Fraction of slates within that error")
        lines = ax.get_lines()  # Named outright, or a leading underscore would hide a curve.
        legend = ax.legend(lines, [""] * len(lines), loc="lower right")
        for text, line in zip(legend.get_texts(), lines):
            text.set(text=line.get_label(), parse_math=False, usetex=False)


class ShareDisplay(_Display):
    """Observed against predicted shares, a point for each (slate, item) pair.

    Parameters
    ----------
    observed, predicted : ndarray of shape (n_pairs,)
        The shares.
    counts : ndarray of shape (n_pairs,)
        Observations of each pair's slate. Points grow with them.
    """

    def __init__(self, observed: Floats, predicted: Floats, counts: Floats) -> None:
        self.observed = observed
        self.predicted = predicted
        self.counts = counts

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any,
        *,
        sample_weight: Any = None,
        ax: Any = None,
        **kwargs: Any,
    ) -> ShareDisplay:
        """Plot the shares of any classifier that :mod:`skrum.metrics` takes."""
        _, table, predicted = observed_and_predicted(estimator, X, y, sample_weight)
        return cls(table.shares, predicted, table.totals[table.slates.slate_of]).plot(ax, **kwargs)

    def _figure_size(self) -> tuple[float, float]:
        return 5.2, 5.2

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        crowd = np.clip(300 / len(self.counts), 0.15, 1.0)
        sizes = 3 + 50 * crowd * np.sqrt(self.counts / self.counts.max())
        ax.plot([0, 1], [0, 1], color="0.4", linewidth=1, linestyle="--")
        points = {"s": sizes, "alpha": 0.2 + 0.4 * crowd, "linewidths": 0, **style}
        ax.scatter(self.predicted, self.observed, **points)
        ax.set(xlabel="Predicted share", ylabel="Observed share", aspect="equal")


class _HeatMap(_Display):
    """A table of fractions, with labelled rows and columns."""

    _titles: tuple[str, str, str]  # Of the columns, the rows and the colours.

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table

    def _figure_size(self) -> tuple[float, float]:
        size = len(self.table)
        side = np.clip((0.45 if size <= _ANNOTATED_ITEMS else 0.22) * size, 3.0, 13.0)
        left, below = (
            max(map(len, _tick_labels(a))) for a in (self.table.index, self.table.columns)
        )
        return side + 1.7 + 0.08 * left, side + 0.7 + 0.08 * below

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        values = self.table.to_numpy()
        image = ax.imshow(values, **{"cmap": "Blues", "vmin": 0, "aspect": "auto", **style})
        ax.set_facecolor("0.85")  # Shows through where a value is undefined.
        ax.figure.colorbar(image, ax=ax, label=self._titles[2])
        ax.set(xlabel=self._titles[0], ylabel=self._titles[1])
        ticks = np.arange(0, len(values), -(-len(values) // _MOST_TICKS))
        plain = {"parse_math": False, "usetex": False}
        ax.set_yticks(ticks, _tick_labels(self.table.index[ticks]), **plain)
        columns = _tick_labels(self.table.columns[ticks])
        turned = max(map(len, columns)) > (3 if len(values) <= _ANNOTATED_ITEMS else 1)
        ax.set_xticks(ticks, columns, rotation=90 if turned else 0, **plain)
        if len(values) <= _ANNOTATED_ITEMS:
            for row, column in np.argwhere(values >= 0.005):
                value = values[row, column]
                colour = "white" if np.mean(image.to_rgba(value)[:3]) < 0.55 else "black"
                ax.text(column, row, f"{value:.0%}", ha="center", va="center", c=colour, size=8)


class RankDistributionDisplay(_HeatMap):
    """How likely each item is to take each place, best items first.

    Data on small slates may not pin this down: other RUMs can fit as well and rank otherwise.

    Parameters
    ----------
    table : DataFrame of shape (n_items, n_items)
        The probability of each item (row) at each place (column).
    """

    _titles = ("Place (1 is best)", "", "Probability")

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, ax: Any = None, **kwargs: Any
    ) -> RankDistributionDisplay:
        """Plot a fitted RUM; MNL and shrunk models through 20,000 seeded draws."""
        items, model = fitted_rum(estimator)
        rum, n_items = as_rankings(model, _SAMPLED_RANKINGS), len(items)
        chances = np.column_stack([np.bincount(at, rum.weights, n_items) for at in rum.rankings.T])
        table = pd.DataFrame(chances, index=items, columns=range(1, n_items + 1))
        order = np.argsort(chances @ np.arange(n_items), kind="stable")
        return cls(table.iloc[order]).plot(ax, **kwargs)


class SubstitutionDisplay(_HeatMap):
    """Where each item's share goes when it is removed. Grey rows are items that nobody chooses.

    Parameters
    ----------
    table : DataFrame of shape (n_offered, n_offered)
        From :func:`~skrum.substitution_table`.
    """

    _titles = ("Chosen instead", "Removed", "Fraction of the removed item's share")

    @classmethod
    def from_estimator(
        cls, estimator: Any, slate: Any = None, *, ax: Any = None, **kwargs: Any
    ) -> SubstitutionDisplay:
        """Plot a fitted RUM's substitution within `slate`; by default, among all items."""
        return cls(substitution_table(estimator, slate)).plot(ax, **kwargs)


def _tick_labels(labels: Any) -> list[str]:
    """Shorten long labels in the middle, since both ends tend to tell items apart."""
    half = _LONGEST_LABEL // 2
    texts = [str(label) for label in labels]
    short = [t if len(t) <= _LONGEST_LABEL else f"{t[:half]}…{t[1 - half :]}" for t in texts]
    return short if len(set(short)) == len(short) else texts
