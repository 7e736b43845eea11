"""Dates, and the nights that they fall in."""

from datetime import UTC, datetime, timedelta

import numpy as np

MJD_ZERO = datetime(1858, 11, 17, tzinfo=UTC)
#: In days. No night is longer, and no day shorter.
GAP_BETWEEN_NIGHTS = 0.35


def mjd_of(text: str) -> float:
    """Of an ISO date or time, which is in UTC unless it says otherwise."""
    moment = datetime.fromisoformat(text)
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - MJD_ZERO) / timedelta(days=1)


def night_starts(dates: np.ndarray) -> np.ndarray:
    """The first of these MJDs in each night."""
    dates = np.unique(dates[dates >= 1])
    return dates[np.diff(dates, prepend=-np.inf) > GAP_BETWEEN_NIGHTS]


def nights_of(dates: np.ndarray) -> np.ndarray:
    """For each of these MJDs, its night's number from 1. An undated one has 0."""
    return np.searchsorted(night_starts(dates), np.nan_to_num(dates), "right")


def day_of(mjd: float) -> str:
    return (MJD_ZERO + timedelta(days=mjd)).date().isoformat()
