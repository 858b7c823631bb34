"""Read choice tables and ballot files. See :doc:`/files`."""

from skrum.io._results import Choices, Rankings
from skrum.io._tables.long import read_long
from skrum.io._tables.wide import read_wide
from skrum.io._votes.ballots import read_ballots
from skrum.io._votes.rankings import read_rankings

__all__ = ["Choices", "Rankings", "read_ballots", "read_long", "read_rankings", "read_wide"]
