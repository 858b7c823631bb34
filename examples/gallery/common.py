"""The command line and the input that the gallery's scripts share."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

import skrum
from examples.gallery import made_up


def options(description: str, make_up: Callable[[Path], Path], **defaults: Any) -> Any:
    """Parse the command line. Without a file, `make_up` writes one, which shows the layout."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("file", nargs="?", type=Path, help="your own data")
    parser.add_argument("--out", type=Path, default=Path("gallery"), help="where to write")
    for name, default in defaults.items():
        kind = {"nargs": "*"} if isinstance(default, list) else {"type": type(default)}
        flag = "--" + name.replace("_", "-")
        parser.add_argument(flag, default=default, help="default: %(default)r", **kind)
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    args.is_made_up = args.file is None
    if args.is_made_up:
        args.file = make_up(args.out)
        print(f"Using made-up data, written to {args.file}.\n")
    return args


def trip_options(description: str, **defaults: Any) -> tuple[Any, skrum.io.Choices, dict]:
    """Parse the command line and read its long table. Return the estimators' settings too."""
    columns = {"case": "case", "item": "alt", "choice": "choice", "group": "person"}
    features = {"attributes": ["cost", "time"], "context": ["income"]}
    args = options(description, made_up.trips, **columns, **features, available="", **defaults)
    roles = {role: getattr(args, role) or None for role in [*columns, "available"]}
    features = {name: getattr(args, name) for name in features}
    return args, skrum.io.read_long(args.file, **roles, **features), features


def run(main: Callable[[], None]) -> None:
    """Run a script, and report bad input without a traceback."""
    try:
        main()
    except (OSError, ValueError) as error:
        raise SystemExit(f"{error}\nSee --help for this script's options.") from None


def draw_intervals(ax: Any, found: skrum.IntervalResult, title: str) -> None:
    """Draw the intervals of a Series, from the top down."""
    labels = list(map(str, found.estimate.index))
    ax.hlines(labels, found.lower, found.upper)
    ax.plot(found.estimate.to_numpy(), labels, "o")
    ax.axvline(0, color="0.3", linewidth=1)
    ax.set(xlabel=f"{title} (90% intervals)", ylim=(len(labels) - 0.5, -0.5))


def save(figure: Any, path: Path) -> None:
    figure.savefig(path, dpi=80)
    print(f"\nWrote {path}.")
