"""Theorem 9's hard instance: one missing slate that all the others say nothing about.

python -m examples.paper.theorem9 [--items 7] [--size 3]

The truth is a single ranking whose last k items are the missing slate. No other k-slate is won
by any of them, so their order never shows, and no method's expected error there is below
2 - 2/k.
"""

from __future__ import annotations

import argparse
from itertools import combinations

import numpy as np

from skrum import RUMClassifier, probability_bounds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--items", type=int, default=7)
    parser.add_argument("--size", type=int, default=3)
    args = parser.parse_args()
    n, k = args.items, args.size
    *seen, missing = combinations(range(n), k)
    X, y = [set(slate) for slate in seen], [min(slate) for slate in seen]

    model = RUMClassifier(tol=1e-8).fit(X, y, sample_weight=100)  # The shares are exact.
    guess = model.predict_proba([set(missing)])[0]
    errors = [np.abs(guess - np.eye(n)[winner]).sum() for winner in missing]
    print(f"Error on the {len(seen)} slates seen: {model.error_:.4f}")
    print(f"Error on {missing}, averaged over who wins it: {np.mean(errors):.4f}")
    print(f"The theorem's floor, 2 - 2/k: {2 - 2 / k:.4f}")
    print("What the data allow on that slate:")
    print(probability_bounds(X, y, missing).round(4))


if __name__ == "__main__":
    main()
