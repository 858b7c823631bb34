"""A RUM that tilts MNL's distribution over rankings by a cost for each pair won."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skrum._core.arrays import Floats, Ints
from skrum._core.slates import Slates
from skrum._lattice.lattice import MAX_LATTICE_ITEMS, Lattice
from skrum._models.base import ChoiceModel
from skrum._models.logit import LogitMixture
from skrum._models.stored import Fields, require, slate_arrays, stored_numbers, stored_slates

_FLOOR = 1e-6  # Weight on MNL itself, so that no probability underflows to zero.


def logit_node_costs(lattice: Lattice, utilities: Floats) -> Floats:
    """Return the node costs under which the lattice's Gibbs flow is MNL's.

    MNL takes the arc (A, a) with probability exp(u[a]) / sum(exp(u[A])). The numerators
    multiply to the same value on every path, so only the denominators are needed.
    """
    costs = np.array([-np.inf])
    for utility in np.append(utilities, np.zeros(lattice.n_bits - len(utilities))):
        costs = np.append(costs, np.logaddexp(costs, utility))
    costs[0] = 0.0
    return costs


@dataclass(frozen=True, eq=False)
class TiltedLogit(ChoiceModel):
    """A ranking's probability is MNL's, times exp(-its `costs` on `slates`), normalised."""

    utilities: Floats
    slates: Slates
    costs: Floats

    def probabilities(self, slates: Slates) -> Floats:
        """Return the probability that each pair's item wins its slate."""
        logit = LogitMixture.single(self.utilities).probabilities(slates)
        return (1 - _FLOOR) * self._flow().probabilities(slates) + _FLOOR * logit

    def sample(self, count: int, rng: np.random.Generator) -> Ints:
        """Draw `count` independent rankings."""
        rankings = self._flow().sample(count, rng)
        plain = rng.random(count) < _FLOOR
        rankings[plain] = LogitMixture.single(self.utilities).sample(plain.sum(), rng)
        return rankings

    def to_arrays(self) -> Fields:
        return {"utilities": self.utilities, "costs": self.costs, **slate_arrays(self.slates)}

    @classmethod
    def from_arrays(cls, arrays: Fields, n_items: int) -> TiltedLogit:
        require(n_items <= MAX_LATTICE_ITEMS, "items")
        slates = stored_slates(arrays, n_items)
        costs = stored_numbers(arrays, "costs", slates.n_pairs)
        return cls(stored_numbers(arrays, "utilities", n_items), slates, costs)

    def _flow(self) -> Lattice:
        lattice = Lattice(self.slates)
        lattice.gibbs_flow(self.costs, logit_node_costs(lattice, self.utilities))
        return lattice
