"""The mixed logit's free parameters, their penalties, and the tastes that they stand for."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, softmax

from skrum._core.arrays import Floats
from skrum._logit.panel import Panel
from skrum._models.basis import Basis
from skrum._models.latent_class import LatentClassLogit

_LOOSE_RIDGE = 0.04  # A normal prior with deviation 5, on constants and mean slopes.
_SOFTNESS = 0.05  # A monotone shape's slope, in standard units, bends toward 0 within this.
_SLOPE_CONTEXT = (
    4  # Context's effect on slopes is shrunk this much harder; measured on travel data.
)
# Typical of a choice, and the part of the data that a bin's rise moves.
_VARIANCE = 0.2
_PART = 0.5
_MOST_OWN = 20.0  # Keeps a component's factors and weight finite.


@dataclass(frozen=True)
class Penalties:
    """How hard the components, the shapes and the context terms are shrunk."""

    alpha: float
    shapes: float
    context: float


class Parameters:
    """One flat vector of these blocks.

    constants, lines       An item's constant, and an attribute's mean slope: hardly penalised.
    bends                  What an attribute's shape rises in each bin, beyond that line.
    item_lines, item_bends The same for each item.
    trends, steps          A numeric context's line, and its rise in each bin, for every item's
                           constant and attribute's slope.
    levels                 The same for each level of a categorical context.
    own                    Each component's constants, slopes and log-weight, less the shared ones.
    """

    def __init__(self, basis: Basis, signs: Floats, n_components: int, has_shapes: bool) -> None:
        self.basis = basis
        self.signs = signs
        self.n_components = n_components
        self.n_items, n_attributes = n, a = basis.has.shape
        n_bins = basis.knots.shape[1] - 1
        n_numbers = len(basis.knots) - a
        self.shapes = {
            "constants": (n,),
            "lines": (a,),
            "bends": (a, n_bins),
            "item_lines": (n, a),
            "item_bends": (n, a, n_bins),
            "trends": (n_numbers, n + a),
            "steps": (n_numbers, n_bins, n + a),
            "levels": (int(basis.n_levels.sum()), n + a),
            "own": (n + a + 1, n_components),
        }
        self.ends = np.cumsum([math.prod(shape) for shape in self.shapes.values()])
        is_real = np.arange(n_bins) < basis.n_bins[:, None]
        self.widths = np.diff(basis.knots)
        self.is_bent = is_real & (basis.n_bins > 1)[:, None] & has_shapes
        self.mask = basis.has[:, :, None] & is_real[:n_attributes]
        # Each knot's value, per rise in each bin, for a shape that is 0 at the column's mean.
        below_mean = np.clip(-basis.knots[:, :-1] / self.widths, 0, 1)
        self.ramps = np.tri(n_bins + 1, n_bins, -1) - below_mean[:, None]

    def split(self, x: Floats) -> dict[str, Floats]:
        """Return views of the blocks."""
        parts = zip(self.shapes.items(), np.split(x, self.ends[:-1]))
        return {name: part.reshape(shape) for (name, shape), part in parts}

    def join(self, **blocks: Any) -> Floats:
        """Return the vector whose blocks are broadcast from the given ones."""
        return np.concatenate(
            [np.broadcast_to(blocks[k], s).ravel() for k, s in self.shapes.items()]
        )

    def box(self) -> tuple[Floats, Floats]:
        radius = self.join(**dict.fromkeys(self.shapes, np.inf) | {"own": _MOST_OWN})
        return -radius, radius

    def ridges(self, penalties: Penalties) -> Floats:
        """Return the weight of half of each parameter's square."""
        shapes = penalties.shapes
        context = penalties.context
        on_context = np.repeat([context, _SLOPE_CONTEXT * context], self.basis.has.shape)
        return self.join(
            constants=_LOOSE_RIDGE,
            lines=_LOOSE_RIDGE,
            bends=shapes,
            item_lines=shapes,
            item_bends=shapes,
            trends=on_context,
            steps=on_context,
            levels=on_context,
            own=penalties.alpha / self.n_components,
        )

    def logit(self, x: Floats) -> LatentClassLogit:
        """Return the model that `x` stands for."""
        blocks = self.split(x)
        a = self.basis.n_attributes
        slopes = self._free_slopes(blocks)
        signs = self.signs[:, None]
        softened = signs * _SOFTNESS * np.logaddexp(0, signs * slopes / _SOFTNESS)
        slopes = np.where(signs != 0, softened, slopes) * self.mask
        starts = np.einsum("akb,jab->jak", self.ramps[:a, :-1], slopes * self.widths[:a])
        rises = blocks["trends"][:, None] * self.widths[a:, :, None]
        rises += blocks["steps"] * self.is_bent[a:, :, None]
        width = self.n_items + a
        curves = np.einsum("ckb,cbt->ckt", self.ramps[a:], rises).reshape(-1, width)
        own = blocks["own"][:-1].copy()
        own[: self.n_items] += blocks["constants"][:, None]
        return LatentClassLogit(
            self.basis,
            starts - slopes * self.basis.knots[:a, :-1],
            slopes,
            self.signs != 0,
            np.vstack([curves, blocks["levels"], np.zeros((2, width))]),
            own,
            softmax(blocks["own"][-1]),
        )

    def gradient(self, x: Floats, logit: LatentClassLogit, parts: list[Floats]) -> Floats:
        """Carry the gradient from `PanelLikelihood.loss` back to `x`."""
        d_intercepts, d_slopes, d_context, d_own = parts
        n = self.n_items
        a = self.basis.n_attributes
        signs = self.signs[:, None]
        d_slopes = d_slopes - d_intercepts * self.basis.knots[:a, :-1]
        d_slopes += np.einsum("akb,jak->jab", self.ramps[:a, :-1], d_intercepts) * self.widths[:a]
        softening = expit(signs * self._free_slopes(self.split(x)) / _SOFTNESS)
        d_slopes *= np.where(signs != 0, softening, 1.0) * self.mask
        d_bends = d_slopes * self.is_bent[:a] / self.widths[:a]
        n_curves = (len(self.ramps) - a) * self.ramps.shape[1]
        d_curves = d_context[:n_curves].reshape(-1, self.ramps.shape[1], n + a)
        d_rises = np.einsum("ckb,ckt->cbt", self.ramps[a:], d_curves)
        d_own[n:-1] *= np.where(signs != 0, logit.coefficients, 1.0)
        d_own[-1] = d_own[-1].sum() * logit.weights - d_own[-1]
        return self.join(
            constants=d_own[:n].sum(axis=1),
            lines=d_slopes.sum(axis=(0, 2)),
            bends=d_bends.sum(axis=0),
            item_lines=d_slopes.sum(axis=2),
            item_bends=d_bends,
            trends=(d_rises * self.widths[a:, :, None]).sum(axis=1),
            steps=d_rises * self.is_bent[a:, :, None],
            levels=d_context[n_curves:-2],
            own=d_own,
        )

    def curvatures(self, panel: Panel) -> Floats:
        """Return a guess at the likelihood's second derivatives, which scales the search."""
        situations = panel.situations
        weights = panel.slate_weights
        slates = situations.slates
        total = weights.sum()
        items = np.bincount(slates.items, (weights / slates.sizes)[slates.slate_of], self.n_items)
        shares = np.append(items / total, np.full(self.basis.n_attributes, _PART))
        levels = [
            np.bincount(c, weights, n) for c, n in zip(situations.levels.T, self.basis.n_levels)
        ]
        return _VARIANCE * self.join(
            constants=items,
            lines=total,
            bends=total * _PART,
            item_lines=items[:, None],
            item_bends=items[:, None, None] * _PART,
            trends=total * shares,
            steps=total * shares * _PART,
            levels=np.concatenate([np.empty(0), *levels])[:, None] * shares,
            own=np.append(shares, 1.0)[:, None] * total / self.n_components,
        )

    def _free_slopes(self, blocks: dict[str, Floats]) -> Floats:
        a = self.basis.n_attributes
        bends = (blocks["bends"] + blocks["item_bends"]) * self.is_bent[:a] / self.widths[:a]
        return (blocks["lines"] + blocks["item_lines"])[:, :, None] + bends
