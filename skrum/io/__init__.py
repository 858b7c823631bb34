"""Read choice tables and ballot files. See :doc:`/files`."""

from skrum.io._long import read_long
from skrum.io._rankings import read_rankings
from skrum.io._results import Choices, Rankings
from skrum.io._wide import read_wide

__all__ = ["Choices", "Rankings", "read_long", "read_rankings", "read_wide"]
