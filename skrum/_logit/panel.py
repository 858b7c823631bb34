"""People's choices, laid out for the compiled likelihood."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from skrum._core.arrays import Floats, Ints, offsets
from skrum._core.compute import run_split
from skrum._core.situations import Situations
from skrum._logit.outliers import cap_of, capped
from skrum._logit.panel_kernel import panel_loss
from skrum._models.basis import Basis
from skrum._models.latent_class import LatentClassLogit

_BLOCKS = 8  # Fixed shares of the people, so that sums do not depend on the number of threads.
_THREADED_CELLS = 50_000  # On fewer pairs by components, a hand-over between threads costs more.
MAX_PERSON_CELLS = 50_000_000  # One person's pairs by components are held at once.
_N_BINS = 8
_LEAST_WIDTH = 0.25  # Of a bin, in deviations.
_ROUNDING = 2e-7  # Relative. A column that varies less is constant, even in single precision.
CONSTANT_SCALE = 1e200  # Of a column that never varies: any other value of it then has no effect.


@dataclass(frozen=True, eq=False)
class Panel:
    """Choices among `situations`, and who made them. A person may stand for several alike."""

    situations: Situations
    pairs: Ints  # The pair that each choice picked,
    weights: Floats  # how many times,
    person: Ints  # and whose it is.
    counts: Floats  # For each person, how many they stand for.

    @classmethod
    def of(
        cls, situations: Situations, row_pair: Ints, weights: Floats, person: Ints | None
    ) -> Panel:
        """Merge equal choices and sort them, so that the form of the rows cannot matter.

        Without `person`, every choice is a stranger's.
        """
        rows = np.flatnonzero(weights)
        slate = situations.slates.slate_of[row_pair[rows]]
        place = row_pair[rows] - situations.slates.indptr[slate]
        first, group = situations.distinct()
        used, slate = np.unique(group[slate], return_inverse=True)
        situations = situations.take(first[used])
        pairs = situations.slates.indptr[slate] + place

        n_pairs = situations.slates.n_pairs
        keys = pairs if person is None else person[rows].astype(np.int64) * n_pairs + pairs
        keys, choice = np.unique(keys, return_inverse=True)
        totals = np.bincount(choice, weights[rows])
        if person is None:  # Strangers who chose alike are one person, many times over.
            return cls(situations, keys, np.ones(len(keys)), np.arange(len(keys)), totals)
        people, person = np.unique(keys // n_pairs, return_inverse=True)
        return cls(situations, keys % n_pairs, totals, person, np.ones(len(people)))

    @cached_property
    def slate_weights(self) -> Floats:
        slates = self.situations.slates
        weights = self.weights * self.counts[self.person]
        return np.bincount(slates.slate_of[self.pairs], weights, slates.n_slates)


def quantile_basis(panel: Panel, has: Any, n_levels: Ints, shapes: bool) -> Basis:
    """Standardise each attribute and numeric context column, and cut it at its quantiles."""
    situations = panel.situations
    weights = panel.slate_weights
    slates = situations.slates
    n_bins = _N_BINS if shapes else 1
    columns = chain(
        (
            (v, weights[slates.slate_of] * h[slates.items])
            for v, h in zip(situations.attributes.T, has.T)
        ),
        ((values, weights) for values in situations.numbers.T),
    )
    cuts = [_cut(values[w > 0], w[w > 0], n_bins) for values, w in columns]
    centres, scales, sizes = (np.array([cut[i] for cut in cuts], dtype=float) for i in range(3))
    knots = np.array([cut[3] for cut in cuts]).reshape(-1, n_bins + 1)
    return Basis(centres, scales, knots, sizes.astype(np.int64), has, n_levels)


def _cut(values: Floats, weights: Floats, n_bins: int) -> tuple[float, float, int, Floats]:
    """Return a column's mean, deviation, number of bins and padded knots."""
    is_usual = np.abs(values) <= cap_of(values)
    values = values[is_usual]
    weights = weights[is_usual]
    if not len(values) or np.ptp(values) <= _ROUNDING * np.abs(values).max():
        return float(values[0]) if len(values) else 0.0, CONSTANT_SCALE, 1, np.arange(n_bins + 1.0)
    centre = np.average(values, weights=weights)
    spread = np.abs(values - centre).max()  # Dividing by it keeps the squares finite.
    scale = spread * np.sqrt(np.average(((values - centre) / spread) ** 2, weights=weights))

    if np.ptp(weights):
        order = np.argsort(values)
        values = values[order]
        weights = weights[order]
    else:
        values = np.sort(values)
    running = np.cumsum(weights)
    at = np.searchsorted(running, running[-1] * (np.arange(n_bins + 1) / n_bins))
    quantiles = (values[at] - centre) / scale

    # The penalty is on what a shape rises in a bin, so a narrow bin's slope would be free.
    knots = [quantiles[0]]
    for quantile in quantiles[1:-1]:
        if min(quantile - knots[-1], quantiles[-1] - quantile) >= _LEAST_WIDTH:
            knots.append(quantile)
    knots.append(quantiles[-1])
    padding = knots[-1] + np.arange(1, n_bins + 2 - len(knots))
    return float(centre), scale, len(knots) - 1, np.append(knots, padding)


class PanelLikelihood:
    """The loss of any `LatentClassLogit` on one basis, for any counts of the people."""

    def __init__(self, panel: Panel, basis: Basis, n_components: int, n_threads: int) -> None:
        slates = panel.situations.slates
        order = np.argsort(panel.person, kind="stable")
        rows = slates.slate_of[panel.pairs]
        sizes = np.bincount(panel.person, slates.sizes[rows], len(panel.counts))
        if sizes.max() * n_components > MAX_PERSON_CELLS:
            raise ValueError(
                f"One group is offered {sizes.max():,.0f} items in all, and the limit is "
                f"{MAX_PERSON_CELLS // n_components:,}. A group is one person: check groups."
            )
        running = offsets(sizes.astype(np.int64))
        self.blocks = np.searchsorted(running, running[-1] * np.arange(_BLOCKS + 1) // _BLOCKS)
        self.person_rows = offsets(np.bincount(panel.person, minlength=len(sizes)))
        self.choices = rows[order], panel.pairs[order], panel.weights[order], int(sizes.max())
        self.slates = slates.indptr, slates.items
        self.encoded = basis.encode(capped(panel.situations)[0], np.float32)
        self.n_threads = n_threads if running[-1] * n_components > _THREADED_CELLS else 1

    def loss(
        self, logit: LatentClassLogit, counts: Floats, pooled: float
    ) -> tuple[Floats, list[Floats]]:
        """Return what `panel_loss` adds up. The components' gradient is in their coefficients."""
        n_items = len(logit.slopes)
        own = np.vstack([logit.own[:n_items], logit.coefficients])
        model = logit.intercepts, logit.slopes, logit.is_monotone, logit.context, own
        shapes = [logit.slopes.shape] * 2 + [logit.context.shape, (len(own) + 1, own.shape[1])]
        losses = np.zeros((_BLOCKS, 2))
        gradients = tuple(np.zeros((_BLOCKS, *s)) for s in shapes)
        people = self.blocks, self.person_rows, counts, *self.choices
        data = people, self.slates, tuple(self.encoded), model, logit.weights, pooled
        run_split(panel_loss, _BLOCKS, self.n_threads, *data, losses, gradients)
        return losses.sum(axis=0), [gradient.sum(axis=0) for gradient in gradients]
