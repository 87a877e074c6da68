"""The UCI Bike Sharing data.

References
----------
Fanaee-T and Gama (2013), Progress in Artificial Intelligence 2, doi:10.1007/s13748-013-0040-3.
"""

import os
import zipfile
from os import PathLike
from pathlib import Path

import pandas as pd

from pmc_cvx.errors import InputError

_URL = "https://archive.ics.uci.edu/static/public/275/bike+sharing+dataset.zip"
_ROWS = 17_379
_RIDES = 3_292_679
_SATURDAY = 6
_TIMEOUT_SECONDS = 20


def bike_saturdays(path: str | PathLike[str] | None = None) -> pd.DataFrame:
    """Return the rides in each hour of each Saturday; shape (24, 105), with NaN for absent hours.

    Parameters
    ----------
    path : path, optional
        The data set's ``hour.csv``, or the zip file that holds it. Without it the zip file is
        downloaded once, checked, and cached. The environment variables ``PMC_CVX_CACHE`` and
        ``PMC_CVX_BIKE_URL`` change the cache folder and the address.

    Returns
    -------
    pandas.DataFrame

    Examples
    --------
    >>> pmc.datasets.bike_saturdays("hour.csv").shape  # doctest: +SKIP
    (24, 105)
    """
    hours = _download() if path is None else _read(path)
    saturdays = hours[hours["weekday"] == _SATURDAY]
    if saturdays.empty or saturdays.duplicated(["hr", "dteday"]).any():
        raise InputError(f"{path} must have Saturdays, and one record for each hour of each.")
    table = saturdays.pivot(index="hr", columns="dteday", values="cnt")
    return table.reindex(range(24)).astype(float).rename_axis(index="hour", columns="Saturday")


def _read(path: str | PathLike[str]) -> pd.DataFrame:
    columns = {"dteday": str, "hr": int, "weekday": int, "cnt": int}
    try:
        file = Path(path)
        source = zipfile.Path(file, "hour.csv") if zipfile.is_zipfile(file) else file
        with source.open("rb") as opened:
            hours = pd.read_csv(opened, usecols=list(columns), dtype=columns)
        return hours.assign(dteday=pd.to_datetime(hours["dteday"], format="mixed"))
    except Exception as error:  # zipfile, zlib and pandas each have their own for damaged input.
        raise InputError(f"{path} is not the Bike Sharing data set's hour.csv: {error}") from error


def _download() -> pd.DataFrame:
    import pooch

    url = os.environ.get("PMC_CVX_BIKE_URL", _URL)
    cached = Path(os.environ.get("PMC_CVX_CACHE") or pooch.os_cache("pmc_cvx")) / "bike_sharing.zip"
    try:
        if not cached.exists():
            cached.parent.mkdir(parents=True, exist_ok=True)
            partial = cached.with_suffix(f".{os.getpid()}.part")
            try:
                pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)(url, str(partial), None)
                _read_checked(partial)
                partial.replace(cached)
            finally:
                partial.unlink(missing_ok=True)
    except Exception as error:  # So does each layer of the download.
        raise InputError(
            f"The bike data could not be fetched from {url}. Download that file yourself, and pass "
            f"it or its hour.csv as path, or with --bike-csv. The cause: {error}"
        ) from error
    try:
        return _read_checked(cached)
    except InputError as error:
        raise InputError(f"The cache is damaged, so delete {cached}. {error}") from error


def _read_checked(path: Path) -> pd.DataFrame:
    """Check the records and not a hash, since the archive may be packed again."""
    hours = _read(path)
    if (len(hours), hours["cnt"].sum()) != (_ROWS, _RIDES):
        raise InputError(
            f"It has {len(hours):,} records and {hours['cnt'].sum():,} rides, "
            f"not {_ROWS:,} and {_RIDES:,}."
        )
    return hours
