"""The models with one number an item that a RUM is shrunk toward."""

from __future__ import annotations

from collections.abc import Callable

from skrum._core.table import SlateTable
from skrum._models.exponomial import fit_exponomial
from skrum._models.logit import Logit, fit_logit
from skrum._models.tilted import Base

LOGIT_ALPHA = 0.02  # A normal prior with deviation 5 keeps the utilities finite.
# Within _LEAD nats the likelihood is a poor judge. The exponomial model was then measured to be the
# better guess on little data, and MNL on much.
_LEAD = 3.0
_MUCH_DATA = 10_000

BASES: dict[str, Callable[[SlateTable], Base]] = {
    "mnl": lambda table: Logit(fit_logit(table, LOGIT_ALPHA)),
    "exponomial": lambda table: fit_exponomial(table, LOGIT_ALPHA),
}


def likelier_base(table: SlateTable) -> str:
    """Name the base with the higher training likelihood. Held-out likelihood is noisier."""
    logit, exponomial = (
        (table.counts * BASES[name](table).log_probabilities(table.slates)).sum()
        for name in ("mnl", "exponomial")
    )
    if abs(logit - exponomial) < _LEAD:
        return "mnl" if table.totals.sum() > _MUCH_DATA else "exponomial"
    return "mnl" if logit > exponomial else "exponomial"
