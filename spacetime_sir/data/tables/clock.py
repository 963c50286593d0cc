"""Times of day that move a date: a local midnight, written in UTC, falls on the day before."""

import re
from collections.abc import Sequence
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from spacetime_sir.core.errors import InputError
from spacetime_sir.data.ledger import Ledger

_HOUR, _DAY = 3600, 86_400
_CLOCK = re.compile(r"(?<![\d+-])(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)?\s*(z|utc|gmt|\+00:?(?:00)?)?$", re.I)


def local_days(texts: Sequence[str], days: np.ndarray, file: str, timezone: str | None, ledger: Ledger) -> np.ndarray:
    """``days`` are the dates as written. One that states an offset other than UTC's is local already."""
    seconds, in_utc = np.array([_time_of_day(text) for text in texts], dtype=float).reshape(-1, 2).T
    timed = ~np.isnan(seconds + days)
    if timezone and (moved := timed & (in_utc > 0)).any():
        instants = pd.to_datetime(days[moved] * _DAY + seconds[moved], unit="s", utc=True)
        days = days.copy()
        days[moved] = (
            instants.tz_convert(_zone(timezone)).tz_localize(None).to_numpy().astype("datetime64[D]").view(np.int64)
        )
        ledger.decide(file, "times", f"dated in {timezone}", "--timezone")
        return days
    times, utc = set(seconds[timed].tolist()), bool(in_utc[timed].all())
    if not times - {0}:
        return days
    # The midnights of Europe and Africa. Without a stated zone, only a change of the clocks gives them away.
    if times <= {0, 22 * _HOUR, 23 * _HOUR} and (utc or len(times) > 1):
        ledger.note(
            "midnights",
            f"The times in {file} are 22:00 or 23:00, and were taken as the local midnight that begins the next day."
            + " --timezone UTC keeps the dates as written." * utc,
        )
        return days + (seconds > 0)
    if utc and (len(times) > 2 or any(time > 12 * _HOUR or time % _HOUR >= 59 * 60 for time in times)):
        # Few times, all after noon, are what the midnights of Asia and Oceania become.
        early = " If they are local midnights, every date is a day early." * (len(times) <= 2)
        message = f"The times in {file} are in UTC, and so are their dates.{early} For local dates, give --timezone."
        ledger.note("utc", message)
    return days


def _time_of_day(text: str) -> tuple[float, bool]:
    """Seconds since midnight, or NaN; and whether they are known to be in UTC."""
    if unix := re.fullmatch(r"(\d{10})(\d{3})?([.,]\d+)?", text):
        return int(unix[1]) % _DAY, True
    if serial := re.fullmatch(r"\d{5}(?:[.,](\d+))?", text):
        return round(float(f"0.{serial[1] or 0}") * 1440) * 60, False
    if clock := _CLOCK.search(text):
        return int(clock[1]) * _HOUR + int(clock[2]) * 60 + int(clock[3] or 0), bool(clock[4])
    return (np.nan if ":" in text else 0), False


def _zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(f"There is no time zone {name!r}. Give --timezone a name such as Asia/Tokyo.") from None
