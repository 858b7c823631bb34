"""Draw the manual's picture of each display.

python -m examples.gallery.displays [--out docs/pictures]
"""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path

import skrum
from examples.gallery import made_up
from examples.gallery.common import save
from skrum import plots


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("gallery"), help="where to write")
    out = parser.parse_args().out
    out.mkdir(parents=True, exist_ok=True)

    X, y, _, _ = skrum.datasets.make_choices(30_000, 9, n_rankings=8, random_state=0)
    rum, mnl = (
        skrum.RUMClassifier("column_generation", tol=1e-6).fit(X, y),
        skrum.MNLClassifier().fit(X, y),
    )
    errors = plots.SlateErrorDisplay.from_estimator(rum, X, y)
    plots.SlateErrorDisplay.from_estimator(mnl, X, y, ax=errors.ax_)
    many = skrum.datasets.make_choices(
        40_000, 40, n_rankings=200, slate_size=(12, 20), n_slates=40, random_state=0
    )[:2]
    roles = {"case": "case", "item": "alt", "choice": "choice", "group": "person"}
    with tempfile.TemporaryDirectory() as folder:
        trips = skrum.io.read_long(
            made_up.trips(Path(folder)), **roles, attributes=["cost", "time"]
        )
    mixed = skrum.MixedLogitClassifier(
        attributes=["cost", "time"], n_components=2, alpha=5.0, random_state=0
    ).fit(trips.X, trips.y, groups=trips.groups)

    displays = {
        "convergence": plots.ConvergenceDisplay.from_estimator(rum),
        "errors": errors,
        "shares": plots.ShareDisplay.from_estimator(mnl, X, y),
        "many_shares": plots.ShareDisplay.from_estimator(skrum.MNLClassifier().fit(*many), *many),
        "places": plots.RankDistributionDisplay.from_estimator(rum),
        "substitution": plots.SubstitutionDisplay.from_estimator(rum, X.columns[:5]),
        "shape": plots.AttributeShapeDisplay.from_estimator(mixed, "cost"),
        "segments": plots.SegmentDisplay.from_estimator(mixed, X=trips.X),
    }
    for name, display in displays.items():
        save(display.figure_, out / f"{name}.png")


if __name__ == "__main__":
    main()
