"""The bound of a fit whose oracle proves none."""

from __future__ import annotations

import math
import os
from contextlib import AbstractContextManager

from skrum._core.arrays import GIGABYTE, Floats, Ints
from skrum._lattice.compact import MAX_COMPACT_ITEMS, CompactPass, compact_bytes
from skrum._lattice.lattice import MAX_LATTICE_ITEMS
from skrum._lattice.listed import lattice_of
from skrum.solvers._cost_model import STEP_MARGIN, compact_pass_seconds, exact_call_seconds
from skrum.solvers._proof.blocks import prove_by_blocks
from skrum.solvers._run import Run

PASS_MEMORY = 5.0  # Gigabytes: enough for 30 items.
# What the block bound takes at most.
_BLOCK_SECONDS = 10.0
_BLOCK_TIME_SHARE = 0.1
_PASS_TIME_SHARE = 0.5  # Of a time limit, the most that an exact pass may take.
_LONGEST_PASS = 600.0  # Seconds, without a time limit.
_RANKINGS = 30  # Taken from each exact pass.


class Certifier:
    """Proves by exact passes over all subsets where it can, and else by blocks of items."""

    def __init__(self, run: Run, max_memory: float = PASS_MEMORY) -> None:
        self.run = run
        self.slates = run.table.slates
        n_items = self.slates.n_items
        self.is_compact = n_items > MAX_LATTICE_ITEMS  # Too many for a table of all arcs.

        self.seconds = _BLOCK_SECONDS  # Of one proof.
        if not self.is_compact:
            self.seconds = exact_call_seconds(n_items)
        elif n_items <= MAX_COMPACT_ITEMS:
            self.seconds = STEP_MARGIN * compact_pass_seconds(self.slates, run.n_threads)
        self.obstacle = self._obstacle(max_memory) if self.is_compact else None

    @property
    def is_exact(self) -> bool:
        return self.obstacle is None

    def time_kept(self) -> AbstractContextManager[None]:
        """Keep from the block the time that one proof needs."""
        budget = self.run.budget
        if self.is_compact and self.is_exact:
            return budget.reserving(self.seconds)
        seconds = self.seconds if self.is_exact else _BLOCK_SECONDS
        return budget.reserving(min(seconds, _BLOCK_TIME_SHARE * max(budget.left, 0.0)))

    def prove(self, dual: Floats) -> Ints | None:
        """Raise the run's bound. Return the cheapest rankings, if the proof was exact."""
        run = self.run
        if run.converged:
            return None
        if not self.is_compact:
            rankings, least_cost = lattice_of(self.slates, run.n_threads).cheapest(dual, _RANKINGS)
            run.prove(dual, least_cost)
            return rankings
        if self.is_exact and (found := self._compact_pass(dual)) is not None:
            return found
        run.weak_bound_reason = self.obstacle
        prove_by_blocks(run)
        return None

    def _compact_pass(self, dual: Floats) -> Ints | None:
        """Prove the bound and return cheap rankings; or else note the obstacle."""
        run = self.run
        compact = CompactPass(self.slates, dual)
        try:
            least_cost = compact.run(run.n_threads, run.budget)
        except MemoryError:
            self.obstacle = "the system refused the memory for an exact pass"
            return None
        if least_cost is None:
            self.obstacle = "max_time ended the exact pass"
            return None
        run.prove(dual, least_cost)
        return compact.rankings(_RANKINGS if run.budget.left > self.seconds else 1, run.rng)

    def _obstacle(self, max_memory: float) -> str | None:
        """Say what rules an exact pass out, before any memory is taken."""
        n_items = self.slates.n_items
        if n_items > MAX_COMPACT_ITEMS:
            return f"an exact pass handles at most {MAX_COMPACT_ITEMS} items"
        need = f"an exact pass needs {compact_bytes(n_items) / GIGABYTE:.2g} GB"
        if compact_bytes(n_items) > max_memory * GIGABYTE:
            return f"{need}, above ColumnGeneration(max_memory={max_memory:g})"
        if 2 * compact_bytes(n_items) > _installed_bytes():
            return f"{need}, over half of this computer's memory"
        left = self.run.budget.left
        if self.seconds > (_LONGEST_PASS if left == math.inf else _PASS_TIME_SHARE * left):
            return f"an exact pass takes about {self.seconds:.2g} s; allow twice that as max_time"
        return None


def _installed_bytes() -> float:
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):  # Windows, which refuses what it cannot give.
        return math.inf
