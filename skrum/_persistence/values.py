"""Settings and labels as JSON values, with their types kept."""

from __future__ import annotations

import datetime
from typing import Any

import numpy as np
import pandas as pd

from skrum._input.labels import plain
from skrum.solvers._choice import STRATEGIES

_STRATEGIES = {cls.__name__: cls for classes in STRATEGIES.values() for cls in classes.values()}
_TIMES: dict[str, Any] = {
    "Timestamp": pd.Timestamp,
    "datetime": datetime.datetime,
    "date": datetime.date,
}
_BIT_GENERATORS = ("MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64")


def encode(value: Any) -> Any:
    """Return `value` as JSON data. Anything but a scalar or a list becomes a one-key object."""
    value = plain(value)
    name = type(value).__name__
    if value is None or type(value) in (str, int, float, bool):
        return value
    if isinstance(value, tuple):
        return {"tuple": [encode(part) for part in value]}
    if isinstance(value, list | np.ndarray | pd.Index | pd.Series | range | set | frozenset):
        return [encode(part) for part in value]
    if isinstance(value, dict):
        return {"dict": {key: encode(part) for key, part in value.items()}}
    if _TIMES.get(name) is type(value):
        return {name: value.isoformat()}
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
    if name == "tuple":
        return tuple(content)
    if name in _TIMES:
        return pd.Timestamp(content) if name == "Timestamp" else _TIMES[name].fromisoformat(content)
    if name in _STRATEGIES:
        return _STRATEGIES[name](**content)
    if name not in ("RandomState", "Generator") or content["bit_generator"] not in _BIT_GENERATORS:
        raise ValueError(f"it holds a value of the unknown kind {name!r}")
    if not 0 <= content["state"].get("pos", 0) <= 624 or not 0 <= content.get("buffer_pos", 0) <= 4:
        raise ValueError("its random state is out of range")
    bits = getattr(np.random, content["bit_generator"])()
    if name == "Generator":
        bits.state = content
        return np.random.Generator(bits)
    random_state = np.random.RandomState(bits)
    random_state.set_state(content)
    return random_state
