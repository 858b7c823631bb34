"""The terms of a conditional logit: their names, their columns, and the model that they make."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import chain

import numpy as np
from scipy import sparse

from skrum._core.arrays import Bools, Floats, Ints, offsets
from skrum._core.situations import Situations
from skrum._models.basis import Basis
from skrum._models.latent_class import LatentClassLogit

NONE = -1


class Terms:
    """Each table below has a term's number, or NONE, for every item (column).

    Constants and context are measured against the `reference` item, and a categorical context
    against its first level.
    """

    def __init__(self, items: list[str], reference: int, constants: bool) -> None:
        self.items = items
        self.names = list[str]()
        self.is_other = np.arange(len(items)) != reference
        self.constants = self._each("constant", self.is_other & constants)
        self.attributes: list[Ints] = []
        self.numbers: list[Ints] = []
        self.levels: list[Ints] = []  # A row for each level.

    def add_attribute(self, name: str, has: Bools, is_item_specific: bool) -> None:
        if is_item_specific:
            self.attributes.append(self._each(name, has))
        else:
            self.attributes.append(np.where(has, len(self.names), NONE))
            self.names.append(name)

    def add_number(self, name: str) -> None:
        self.numbers.append(self._each(name, self.is_other))

    def add_levels(self, name: str, levels: Iterable[object]) -> None:
        rows = [self._each(f"{name}[{x}]", self.is_other & (i > 0)) for i, x in enumerate(levels)]
        self.levels.append(np.array(rows))

    @property
    def is_indicator(self) -> Bools:
        """Which terms are 0 or 1 by construction."""
        numbers = np.concatenate([self.constants, *(table.ravel() for table in self.levels)])
        return np.isin(np.arange(len(self.names)), numbers)

    def design(self, situations: Situations) -> sparse.csr_array:
        """Return the sparse matrix of each term's (column) value for each pair (row)."""
        items = situations.slates.items
        rows = situations.slates.slate_of

        # A pair has at most one term from each table: first find which, and then its value.
        columns = [table[items] for table in (self.constants, *self.attributes, *self.numbers)]
        for table, codes in zip(self.levels, situations.levels.T):
            columns.append(table[codes[rows], items])
        terms = np.column_stack(columns)
        ones = np.ones((len(items), len(self.levels) + 1))
        values = np.hstack(
            [ones[:, :1], situations.attributes, situations.numbers[rows], ones[:, 1:]]
        )

        is_used = terms != NONE
        parts = values[is_used], terms[is_used], offsets(is_used.sum(axis=1))
        return sparse.csr_array(parts, (len(items), len(self.names)))

    def logit(self, coefficients: Floats) -> LatentClassLogit:
        """Return the model with these coefficients."""
        n_items = len(self.items)
        n_attributes = len(self.attributes)
        padded = np.append(coefficients, 0.0)  # So that NONE looks up a 0.
        slope_terms = np.array(self.attributes, dtype=np.int64).reshape(n_attributes, n_items).T
        n_levels = np.array([len(table) for table in self.levels], dtype=np.int64)

        # The rows of the basis's context table. A number's line runs from 0 at 0 to its term at 1.
        none = np.full(n_items, NONE)
        rows = [row for table in self.numbers for row in (none, table)]
        rows += [*chain(*self.levels), none, none]
        return LatentClassLogit(
            basis=Basis.linear(slope_terms != NONE, len(self.numbers), n_levels),
            intercepts=np.zeros((n_items, n_attributes, 1)),
            slopes=padded[slope_terms][:, :, None],
            is_monotone=np.zeros(n_attributes, dtype=bool),
            context=np.pad(padded[np.array(rows)], ((0, 0), (0, n_attributes))),
            own=np.pad(padded[self.constants], (0, n_attributes))[:, None],
            weights=np.ones(1),
        )

    def _each(self, name: str, wanted: Bools) -> Ints:
        """Add a term for each wanted item, and return their table."""
        numbers = np.where(wanted, len(self.names) + np.cumsum(wanted) - 1, NONE)
        self.names += [f"{name}_{item}" for item, is_wanted in zip(self.items, wanted) if is_wanted]
        return numbers
