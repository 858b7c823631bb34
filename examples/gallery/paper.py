"""The paper in five minutes: how near is an election to a RUM, and how near to MNL?

    python -m examples.gallery.paper [ballots.soi] [--k 4] [--max-time 60]

The file is any that skrum.io.read_rankings takes. After Chierichetti, Giacchini, Kumar, Panconesi
and Tomkins, "Approximating a RUM from Distributions on k-Slates" (AISTATS 2023).
"""

from __future__ import annotations

from matplotlib import pyplot

import skrum
from examples.gallery import made_up
from examples.gallery.common import options, run, save


def main() -> None:
    args = options(__doc__, made_up.ballots, k=4, max_time=60.0)
    ballots = skrum.io.read_rankings(args.file)
    # A ballot votes on every k of the candidates that it ranks. So different voters stand behind
    # different slates, and the shares need not come from any one RUM.
    X, y, counts, _ = skrum.datasets.rankings_to_slates(
        ballots, args.k, unranked="not_offered", aggregate=True
    )

    rum = skrum.RUMClassifier("column_generation", tol=1e-4, max_time=args.max_time, random_state=0)
    rum.fit(X, y, counts)
    mnl = skrum.MNLClassifier().fit(X, y, counts)
    few = skrum.RUMClassifier(max_rankings=10, max_time=args.max_time, random_state=0)
    few.fit(X, y, counts)
    print(f"Mean l1 error on slates of {args.k}:")
    print(f"  MNL                {skrum.metrics.choice_l1(mnl, X, y, counts):.4f}")
    print(f"  ten rankings       {few.error_:.4f}")
    print(f"  best RUM found     {rum.error_:.4f}, with {len(rum.weights_)} rankings")
    print(f"  no RUM is below    {rum.lower_bound_:.4f} (proven)")

    figure, (left, right) = pyplot.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
    skrum.plots.ConvergenceDisplay.from_estimator(rum, ax=left)
    for name, model in {"RUM": rum, "ten rankings": few, "MNL": mnl}.items():
        skrum.plots.SlateErrorDisplay.from_estimator(
            model, X, y, sample_weight=counts, name=name, ax=right
        )
    save(figure, args.out / "paper.png")


if __name__ == "__main__":
    run(main)
