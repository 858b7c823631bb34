"""What a model with attributes says about changing one."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from skrum._core.arrays import Floats, Ints
from skrum._core.checks import check_option, warn
from skrum._estimators.interface import fitted_tastes, predicted_offers, surplus_of
from skrum._input.labels import show
from skrum._input.offers import is_frame
from skrum._input.schema import Schema, columns_by_name

_STEP = 1e-4  # Relative. A central difference is then exact to about eight digits.
_FLAT = 1e-6  # A smaller elasticity has no direction.


def elasticities(model: Any, X: Any, attribute: str) -> pd.DataFrame:
    """Return how demand responds when an attribute of one item rises in every row of `X`.

    Parameters
    ----------
    model : fitted MNLClassifier or MixedLogitClassifier
        A pipeline or search that ends in one works too, if `X` has the attribute's columns.
    X : DataFrame
        The people and situations to answer for.
    attribute : str
        Such as ``"cost"``.

    Returns
    -------
    DataFrame
        The percentage change in each item's (column) total demand, for a rise of 1% in one
        item's (row) attribute. Items that lack the attribute have no row, and an item that `X`
        never offers has NaN as its demand.

    Examples
    --------
    >>> import pandas as pd
    >>> from skrum import MNLClassifier, elasticities
    >>> X = pd.DataFrame({"cost_bus": [1, 1, 3, 3], "cost_car": 2})
    >>> model = MNLClassifier(attributes=["cost"]).fit(X, ["bus", "car"] * 2, [30, 10, 10, 30])
    >>> elasticities(model, X, "cost").round(2)
    demand for   bus   car
    cost of
    bus        -0.82  0.82
    car         0.82 -0.82
    """
    schema = fitted_tastes(model)[0]
    owners, columns = _owners(schema, "attribute", attribute), columns_by_name(_frame(X))

    def demand(name: str | None = None, factor: float = 1.0) -> Floats:
        changes = {name: _values(columns, name) * factor} if name else {}
        offers, probabilities = predicted_offers(model, _changed(X, columns, changes))
        return np.bincount(offers.slates.items, probabilities, len(schema.items))

    level = demand()
    names = [schema.column_of(attribute, item) for item in owners]
    slopes = [(demand(name, 1 + _STEP) - demand(name, 1 - _STEP)) / (2 * _STEP) for name in names]
    table = slopes / np.where(level > 0, level, np.nan)
    own = table[np.arange(len(owners)), owners]
    if (own > _FLAT).any() and (own < -_FLAT).any():
        warn(
            f"A higher {attribute!r} draws people to {show(schema.items[owners[own > _FLAT]])} but "
            "drives them from other items. It may stand in for something else, such as distance. "
            "If you know its direction, fit a MixedLogitClassifier with monotone."
        )
    return pd.DataFrame(
        table,
        index=pd.Index(schema.items[owners], name=f"{attribute} of"),
        columns=pd.Index(schema.items, name="demand for"),
    )


def willingness_to_pay(model: Any, X: Any, price: str = "price") -> pd.Series:
    """Return what one more unit of each attribute is worth, in units of `price`.

    It is the price rise that leaves the people of `X` as well off on average, when it comes with
    one more unit on every item that has both. So it is negative for a bad, such as travel time.
    For a conditional logit it is minus the ratio of the two coefficients. For a mixture it is a
    ratio of mean slopes, which stays stable when a few people hardly mind the price.

    Parameters
    ----------
    model, X
        As in :func:`elasticities`.
    price : str, default="price"
        The attribute that is money.

    Returns
    -------
    Series
        A value for each other attribute; NaN if no item in `X` has both it and a price.

    Examples
    --------
    >>> import pandas as pd
    >>> from skrum import MNLClassifier, willingness_to_pay
    >>> X = pd.DataFrame({"cost_bus": [1, 1, 0, 0], "hours_bus": [0, 0, 1, 1], "car": 1})
    >>> model = MNLClassifier(attributes=["cost", "hours"], constants=False)
    >>> model = model.fit(X, ["bus", "car"] * 2, [10, 20, 10, 80])
    >>> willingness_to_pay(model, X, price="cost").round(2).to_dict()
    {'hours': -3.0}
    """
    schema = fitted_tastes(model)[0]
    priced, columns = _owners(schema, "price", price), columns_by_name(_frame(X))
    surplus_of(model, X)  # Refuses a bad X by its own values.

    def slope(attribute: str, items: Ints) -> float:
        names = [schema.column_of(attribute, item) for item in items]
        values = {name: _values(columns, name) for name in names}
        cells = np.concatenate([np.empty(0), *values.values()])
        cells = cells[np.isfinite(cells)]
        step = _STEP * ((cells.std() or np.abs(cells).max() or 1.0) if len(cells) else 1.0)
        up, down = (
            surplus_of(model, _changed(X, columns, {n: v + shift for n, v in values.items()}))
            for shift in (step, -step)
        )
        return (up - down) / (2 * step)

    worth = {}
    for attribute in (name for name in schema.attributes if name != price):
        items = np.intersect1d(priced, _owners(schema, "attribute", attribute))
        if (money := slope(price, items)) > 0:
            raise ValueError(
                f"Under this model a higher {price!r} attracts people, so it cannot measure worth. "
                f"Check for an omitted attribute, or fit with monotone={{{price!r}: -1}}."
            )
        worth[attribute] = -slope(attribute, items) / money if money else np.nan
    return pd.Series(worth, name="willingness_to_pay", dtype=float).rename_axis("attribute")


def _owners(schema: Schema, argument: str, attribute: str) -> Ints:
    check_option(argument, attribute, schema.attributes)
    return np.flatnonzero(schema.has[:, schema.attributes.index(attribute)])


def _frame(X: Any) -> Any:
    if not is_frame(X):
        raise ValueError(f"X must be a data frame with the attributes, got {type(X).__name__}.")
    return X


def _values(columns: dict[str, pd.Series], name: str) -> Floats:
    if name not in columns:
        raise ValueError(f"X lacks the column {name!r}. Add it, with NaN where it is not offered.")
    return pd.to_numeric(columns[name], errors="coerce").to_numpy(float, na_value=np.nan)


def _changed(X: Any, columns: dict[str, pd.Series], changes: dict[str, Floats]) -> pd.DataFrame:
    """Return `X` as a pandas frame, with new values in some columns."""
    frame = pd.DataFrame({name: column.array for name, column in columns.items()} | changes)
    return frame.set_axis(list(X.columns), axis=1)
