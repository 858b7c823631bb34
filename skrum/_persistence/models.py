"""Each estimator's fitted state, to and from a file."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skrum._core.gibbs import TiltedLogit
from skrum._core.lattice import MAX_ITEMS
from skrum._core.logit import LogitMixture
from skrum._core.slates import Floats, Slates, SlateTable
from skrum._estimators.empirical import EmpiricalClassifier
from skrum._estimators.encoder import SlateEncoder
from skrum._estimators.mnl import MNLClassifier
from skrum._estimators.rum import HISTORY_COLUMNS, RUMClassifier
from skrum._estimators.shrunk import CURVE_COLUMNS, ShrunkRUMClassifier
from skrum._input.labels import index_of, label_array
from skrum._persistence import container
from skrum._persistence.values import decode, encode

_Fields = dict[str, Any]
_RUM_FIGURES = {"error": float, "lower_bound": float, "converged": bool}


def save(model: Any, path: Any) -> None:
    """Write a fitted skrum estimator to a file that every later release can open.

    The write is atomic: if it fails, an existing file at `path` is untouched. See
    :doc:`/storage`.

    Parameters
    ----------
    model : fitted estimator
        Any of skrum's classifiers, or a :class:`SlateEncoder`.
    path : path
        Where to write, by convention with the ending ``.skrum``.
    """
    name = type(model).__name__
    if name not in _FORMATS or _FORMATS[name][0] is not type(model):
        raise TypeError(
            f"save takes one of {', '.join(_FORMATS)}, got {name}. From a pipeline save the last "
            "step, which reads slates by itself; from a search, its best_estimator_."
        )
    check_is_fitted(model)
    figures, arrays = _FORMATS[name][1](model)
    items = model.items_ if name == "SlateEncoder" else model.classes_
    if getattr(model, "_columns", None) is not None:
        arrays["columns"] = index_of(model._columns, items)
    document = {"params": model.get_params(deep=False), "items": items, "figures": figures}
    encoded = {key: encode(value) for key, value in document.items()}
    container.write(Path(path), {"estimator": name, **encoded}, arrays)


def load(path: Any) -> Any:
    """Read an estimator that :func:`save` wrote. No code from the file is run.

    Parameters
    ----------
    path : path
        The file.

    Returns
    -------
    estimator
        Fitted, with the same settings, labels and predictions.

    Raises
    ------
    ValueError
        If the file is not a model, is truncated or corrupt, or has a newer format.
    """
    body = container.read_body(Path(path))
    try:
        document, arrays = container.unpack(body)
        cls, _, restore = _FORMATS[document["estimator"]]
        model = cls(**decode(document["params"]))
        items = label_array(decode(document["items"]))
        _require(0 < len(set(items)) == len(items), "items")
        restore(model, len(items), decode(document["figures"]), arrays)
        if cls is SlateEncoder:
            model.items_ = items
        elif (columns := arrays.get("columns")) is None:
            model._set_items(items, None)
        else:
            _require(np.array_equal(np.sort(columns), np.arange(len(items))), "columns")
            model._set_items(items, items[columns])
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError) as e:
        raise ValueError(f"{path} is corrupt ({type(e).__name__}: {e}). Restore a copy.") from None
    return model


def _require(condition: Any, what: str) -> None:
    """Compiled code trusts shapes and indices, so all of them are checked on the way in."""
    if not condition:
        raise ValueError(f"its {what} are invalid")


def _numbers(arrays: _Fields, name: str, *shape: int) -> Floats:
    array = arrays[name]
    _require(array.shape == shape and array.dtype.kind == "f" and np.isfinite(array).all(), name)
    return array


def _mixing_weights(arrays: _Fields) -> Floats:
    weights = _numbers(arrays, "weights", len(arrays["weights"]))
    _require((weights >= 0).all() and abs(weights.sum() - 1) < 1e-9, "weights")
    return weights


def _slate_arrays(slates: Slates) -> _Fields:
    return {"slate_sizes": slates.sizes, "slate_items": slates.items}


def _slates(arrays: _Fields, n_items: int) -> Slates:
    sizes, items = arrays["slate_sizes"], arrays["slate_items"]
    _require(
        sizes.dtype.kind == items.dtype.kind == "i" and sizes.ndim == items.ndim == 1, "slates"
    )
    _require(sizes.min() > 0 and sizes.max() <= n_items and sizes.sum() == len(items), "slates")
    _require(items.min() >= 0 and items.max() < n_items, "slates")
    slates = Slates._from_sizes(n_items, sizes, items)
    _require(((np.diff(items) > 0) | (np.diff(slates.slate_of) > 0)).all(), "slates")
    return slates


def _store_rum(model: RUMClassifier) -> tuple[_Fields, _Fields]:
    figures = {name: getattr(model, f"{name}_") for name in _RUM_FIGURES}
    arrays = {
        "rankings": model.rankings_,
        "weights": model.weights_,
        "history": model.history_.to_numpy(),
        "counts": model._table.counts,
        **_slate_arrays(model._table.slates),
        **{f"state_{name}": values for name, values in model._state.items()},
    }
    return {**figures, "by_count": model._table.by_count}, arrays


def _restore_rum(model: RUMClassifier, n_items: int, figures: _Fields, arrays: _Fields) -> None:
    model.weights_, rankings = _mixing_weights(arrays), arrays["rankings"]
    _require(rankings.shape == (len(model.weights_), n_items), "rankings")
    _require((np.sort(rankings) == np.arange(n_items)).all(), "rankings")
    model.rankings_ = rankings.astype(np.int32)
    for name, kind in _RUM_FIGURES.items():
        setattr(model, f"{name}_", kind(figures[name]))
    model.gap_, model.n_iter_ = model.error_ - model.lower_bound_, len(arrays["history"])
    history = _numbers(arrays, "history", model.n_iter_, len(HISTORY_COLUMNS))
    model.history_ = pd.DataFrame(history, columns=HISTORY_COLUMNS)
    slates = _slates(arrays, n_items)
    counts = _numbers(arrays, "counts", slates.n_pairs)
    model._table = SlateTable(slates, counts, bool(figures["by_count"]))
    _require((counts >= 0).all() and model._table.totals.all(), "counts")
    sizes = {"dual": slates.n_pairs, "costs": slates.n_pairs, "coldness": 1}
    model._state = {
        name: _numbers(arrays, f"state_{name}", size)
        for name, size in sizes.items()
        if f"state_{name}" in arrays
    }


def _store_shrunk(model: ShrunkRUMClassifier) -> tuple[_Fields, _Fields]:
    rum = model._rum
    arrays = {"utilities": rum.utilities, "validation_curve": model.validation_curve_.to_numpy()}
    if isinstance(rum, TiltedLogit):
        arrays |= {"costs": rum.costs, **_slate_arrays(rum.slates)}
    else:
        arrays["weights"] = rum.weights
    return {"alpha": model.alpha_, "method": model.method_}, arrays


def _restore_shrunk(
    model: ShrunkRUMClassifier, n_items: int, figures: _Fields, arrays: _Fields
) -> None:
    model.alpha_, model.method_ = float(figures["alpha"]), figures["method"]
    model.validation_curve_ = pd.DataFrame(arrays["validation_curve"], columns=CURVE_COLUMNS)
    if model.method_ == "mixture":
        weights = _mixing_weights(arrays)
        model._rum = LogitMixture(_numbers(arrays, "utilities", len(weights), n_items), weights)
        return
    _require(model.method_ == "lattice" and n_items <= MAX_ITEMS, "method or items")
    slates = _slates(arrays, n_items)
    costs = _numbers(arrays, "costs", slates.n_pairs)
    model._rum = TiltedLogit(_numbers(arrays, "utilities", n_items), slates, costs)


def _restore_mnl(model: MNLClassifier, n_items: int, figures: _Fields, arrays: _Fields) -> None:
    model.utilities_ = _numbers(arrays, "utilities", n_items)


def _store_empirical(model: EmpiricalClassifier) -> tuple[_Fields, _Fields]:
    return {}, {"shares": model._shares, **_slate_arrays(model._slates)}


def _restore_empirical(
    model: EmpiricalClassifier, n_items: int, figures: _Fields, arrays: _Fields
) -> None:
    model._slates = _slates(arrays, n_items)
    model._shares = _numbers(arrays, "shares", model._slates.n_pairs)


_FORMATS: dict[str, tuple[Any, Any, Any]] = {
    "RUMClassifier": (RUMClassifier, _store_rum, _restore_rum),
    "ShrunkRUMClassifier": (ShrunkRUMClassifier, _store_shrunk, _restore_shrunk),
    "MNLClassifier": (MNLClassifier, lambda m: ({}, {"utilities": m.utilities_}), _restore_mnl),
    "EmpiricalClassifier": (EmpiricalClassifier, _store_empirical, _restore_empirical),
    "SlateEncoder": (SlateEncoder, lambda model: ({}, {}), lambda *fields: None),
}
