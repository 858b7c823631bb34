"""From matches to a leaderboard, with intervals for each rating and place.

    python -m examples.gallery.leaderboard [matches.csv] [--sides home away] [--draw draw]

The file has a row for each match. The winner is named as a team, or as the column of its side.
"""

from __future__ import annotations

import pandas as pd
from matplotlib import pyplot

import skrum
from examples.gallery import made_up
from examples.gallery.common import draw_intervals, options, run, save


def ratings(model: skrum.MNLClassifier) -> pd.Series:
    return pd.Series(model.utilities_, model.classes_).sort_values(ascending=False)


def places(model: skrum.MNLClassifier) -> pd.Series:
    return ratings(model).rank(ascending=False)


def main() -> None:
    args = options(__doc__, made_up.matches, sides=["home", "away"], winner="winner", draw="draw")
    data = skrum.io.read_wide(args.file, choice=args.winner, slates=args.sides, draw=args.draw)
    # A light penalty keeps the rating of an unbeaten team finite.
    model = skrum.MNLClassifier(alpha=0.05).fit(*data)

    found = skrum.intervals(ratings, model, *data, random_state=0)
    ranks = skrum.intervals(places, model, *data, random_state=0)
    table = pd.DataFrame(vars(found)).round(2)
    print(table.assign(best_place=ranks.lower, worst_place=ranks.upper))

    figure, ax = pyplot.subplots(figsize=(7, 1 + 0.35 * min(len(table), 40)), layout="constrained")
    draw_intervals(ax, found, "Rating, from the mean of all")
    save(figure, args.out / "leaderboard.png")


if __name__ == "__main__":
    run(main)
