"""A pandas index as JSON, and back, with the types of its labels."""

import datetime as dt
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from pmc_cvx.errors import InputError

_DECODERS: dict[str, Callable[..., Any]] = {
    "timestamp": lambda text, zone: (
        pd.Timestamp(text).tz_convert(_zone(zone)) if zone else pd.Timestamp(text)
    ),
    "date": dt.date.fromisoformat,
    "time": dt.time.fromisoformat,
    "timedelta": pd.Timedelta,
    "period": lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=freq),
    "interval": pd.Interval,
    "tuple": lambda *items: items,
}


def encode_index(index: pd.Index) -> dict[str, Any]:
    """Describe ``index`` with JSON's types alone."""
    if isinstance(index, pd.MultiIndex):
        return {"levels": [encode_index(index.get_level_values(k)) for k in range(index.nlevels)]}
    values = [_encode(each) for each in index]
    described = {"name": _encode(index.name), "dtype": str(index.dtype), "values": values}
    if isinstance(index, pd.CategoricalIndex):
        described |= {"categories": encode_index(index.categories), "ordered": bool(index.ordered)}
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex) and index.freq is not None:
        described["freq"] = index.freqstr
    return described


def decode_index(described: dict[str, Any]) -> pd.Index:
    """Undo `encode_index`."""
    if "levels" in described:
        return pd.MultiIndex.from_arrays([decode_index(each) for each in described["levels"]])
    values = [_decode(each) for each in described["values"]]
    dtype = described["dtype"]
    if "categories" in described:
        dtype = pd.CategoricalDtype(decode_index(described["categories"]), described["ordered"])
    elif zoned := re.fullmatch(r"datetime64\[(\w+), (.+)\]", dtype):
        dtype = pd.DatetimeTZDtype(zoned[1], _zone(zoned[2]))
    elif re.match(r"interval\[datetime64\[\w+, ", dtype):
        dtype = None  # The labels carry their zone, which pandas may not know by this name.
    index = pd.Index(values, dtype=dtype, name=_decode(described["name"]), tupleize_cols=False)
    if "freq" in described:
        with suppress(ValueError):  # A custom calendar has no name to come back by.
            index.freq = described["freq"]
    return index


def _encode(label: Any) -> Any:
    """Return a JSON scalar, or a list that starts with the name of a type."""
    if isinstance(label, tuple):
        return ["tuple", *map(_encode, label)]
    if pd.isna(label) is True:
        return None
    if isinstance(label, dt.datetime | np.datetime64):
        stamp = pd.Timestamp(label)
        return ["timestamp", stamp.isoformat(), stamp.tz and str(stamp.tz)]
    if isinstance(label, dt.date | dt.time):
        return ["date" if isinstance(label, dt.date) else "time", label.isoformat()]
    if isinstance(label, dt.timedelta | np.timedelta64):
        return ["timedelta", pd.Timedelta(label).isoformat()]
    if isinstance(label, pd.Period):
        return ["period", label.ordinal, label.freqstr]
    if isinstance(label, pd.Interval):
        return ["interval", _encode(label.left), _encode(label.right), label.closed]
    if isinstance(label, np.generic):
        label = label.item()
    if not isinstance(label, str | int | float):
        raise InputError(f"The label {label!r:.60} cannot be saved. Convert the labels to text.")
    return label


def _decode(label: Any) -> Any:
    if not isinstance(label, list):
        return label
    return _DECODERS[label[0]](*map(_decode, label[1:]))


def _zone(text: str) -> Any:
    """Return the time zone that prints as ``text``. An unknown one is UTC, at the same instants."""
    from dateutil import tz

    if named := re.fullmatch(r"tzfile\('(?:.*zoneinfo[^/]*/)?([\w+/-]+)'\)", text):
        with suppress(AttributeError):  # Not every pandas can work with every dateutil.
            return pd.date_range("2000", periods=1, tz=f"dateutil/{named[1]}").tz or dt.UTC
        text = named[1]
    if offset := re.fullmatch(r"tzoffset\('?(.*?)'?, (-?\d+)\)", text):
        return tz.tzoffset(None if offset[1] == "None" else offset[1], int(offset[2]))
    if minutes := re.fullmatch(r"pytz.FixedOffset\((-?\d+)\)", text):
        return dt.timezone(dt.timedelta(minutes=int(minutes[1])))
    with suppress(KeyError, ValueError, TypeError):
        return pd.DatetimeTZDtype(tz=text).tz
    return {"tzutc()": tz.tzutc(), "tzlocal()": tz.tzlocal()}.get(text, dt.UTC)
