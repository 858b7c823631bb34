"""Settings and labels as JSON values, with their types kept."""

from __future__ import annotations

import datetime
from collections.abc import Callable
from decimal import Decimal
from typing import Any, NamedTuple
from uuid import UUID

import numpy as np
import pandas as pd

from skrum._input.labels import plain
from skrum.solvers._choice import STRATEGIES


class _Kind(NamedTuple):
    """How a type of label is taken apart into simpler values, and put together again."""

    type: type
    take_apart: Callable[[Any], Any]
    put_together: Callable[[Any], Any]


def _iso_kind(cls: Any) -> _Kind:
    return _Kind(cls, cls.isoformat, cls.fromisoformat)


def _numpy_time_kind(cls: Any) -> _Kind:
    return _Kind(
        cls,
        lambda time: [int(time.astype(np.int64)), np.datetime_data(time.dtype)],
        lambda parts: cls(*parts),
    )


_KINDS = {
    kind.type.__name__: kind
    for kind in (
        _Kind(tuple, list, tuple),
        _Kind(Decimal, str, lambda text: Decimal(str(text))),
        _Kind(UUID, str, UUID),
        _Kind(bytes, bytes.hex, bytes.fromhex),
        _iso_kind(datetime.date),
        _iso_kind(datetime.datetime),
        _iso_kind(datetime.time),
        _Kind(
            datetime.timedelta,
            lambda span: [span.days, span.seconds, span.microseconds],
            lambda parts: datetime.timedelta(*parts),
        ),
        _numpy_time_kind(np.datetime64),
        _numpy_time_kind(np.timedelta64),
        _Kind(pd.Timestamp, pd.Timestamp.isoformat, pd.Timestamp),
        _Kind(pd.Timedelta, pd.Timedelta.to_timedelta64, pd.Timedelta),
        _Kind(
            pd.Period,
            lambda period: [period.ordinal, period.freqstr],
            lambda parts: pd.Period(ordinal=parts[0], freq=parts[1]),
        ),
        _Kind(
            pd.Interval,
            lambda interval: [interval.left, interval.right, interval.closed],
            lambda parts: pd.Interval(*parts),
        ),
    )
}
_STRATEGIES = {cls.__name__: cls for classes in STRATEGIES.values() for cls in classes.values()}
_BIT_GENERATORS = ("MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64")
_LISTS = (
    list,
    np.ndarray,
    pd.Index,
    pd.Series,
    pd.api.extensions.ExtensionArray,
    range,
    set,
    frozenset,
)


def encode(value: Any) -> Any:
    """Return `value` as JSON data. Anything but a scalar or a list becomes a one-key object."""
    value = plain(value)
    name = "tuple" if isinstance(value, tuple) else type(value).__name__
    if value is None or type(value) in (str, int, float, bool):
        return value
    if isinstance(value, _LISTS):
        return [encode(part) for part in value]
    if isinstance(value, dict):
        return {"dict": {key: encode(part) for key, part in value.items()}}
    if name in _KINDS and isinstance(value, _KINDS[name].type):
        return {name: encode(_KINDS[name].take_apart(value))}
    if _STRATEGIES.get(name) is type(value):
        return {name: encode(value.get_params(deep=False))}
    if isinstance(value, np.random.RandomState):
        return {"RandomState": encode(value.get_state(legacy=False))}
    if isinstance(value, np.random.Generator):
        return {"Generator": encode(value.bit_generator.state)}
    raise ValueError(
        f"Cannot save {value!r}: loading a {name} would have to run its code. Use strings or "
        "numbers as labels. If it is your own oracle, call set_params(oracle='auto') first; that "
        "keeps the fitted model."
    )


def decode(data: Any) -> Any:
    """Undo `encode`. Only the classes named in this module can come out."""
    if isinstance(data, list):
        return [decode(part) for part in data]
    if not isinstance(data, dict):
        return data
    ((name, content),) = data.items()
    if name == "dict":
        return {key: decode(part) for key, part in content.items()}
    content = decode(content)
    if name in _KINDS:
        return _KINDS[name].put_together(content)
    if name in _STRATEGIES:
        return _STRATEGIES[name](**content)
    if name in ("RandomState", "Generator") and content["bit_generator"] in _BIT_GENERATORS:
        return _random_source(name, content)
    raise ValueError(f"it holds a value of the unknown kind {name!r}")


def _random_source(name: str, state: dict[str, Any]) -> np.random.Generator | np.random.RandomState:
    # NumPy does not check these positions, and would read outside its buffers.
    if not 0 <= state["state"].get("pos", 0) <= 624 or not 0 <= state.get("buffer_pos", 0) <= 4:
        raise ValueError("its random state is out of range")
    bits = getattr(np.random, state["bit_generator"])()
    if name == "Generator":
        bits.state = state
        return np.random.Generator(bits)
    random_state = np.random.RandomState(bits)
    random_state.set_state(state)
    return random_state
