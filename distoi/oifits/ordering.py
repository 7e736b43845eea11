"""One order for the same points, whatever the order of their files and rows.

A search among false minima follows every rounding error, and sums round by their order.
"""

from dataclasses import replace

import numpy as np

from distoi.oifits.observations import FURTHER_KINDS, Observations

_KINDS = ("vis2", "t3", *FURTHER_KINDS)


def in_standard_order(data: Observations) -> Observations:
    """By instrument, time, stations, baseline and wavelength."""
    every = np.concatenate([getattr(data, kind) for kind in _KINDS])

    def first(column: str, instrument: int) -> float:
        return float(np.nan_to_num(every[column][every["instrument"] == instrument]).min(initial=np.inf))

    instruments = sorted(
        range(len(data.instruments)),
        key=lambda at: (data.instruments[at].casefold(), first("wavelength", at), first("mjd", at)),
    )
    stations = sorted(range(len(data.stations)), key=lambda at: data.stations[at].casefold())
    every["instrument"], every["stations"] = (
        np.argsort(instruments)[every["instrument"]],
        np.argsort(stations)[every["stations"]],
    )
    sizes = [len(getattr(data, kind)) for kind in _KINDS]
    keys = [np.repeat(range(len(sizes)), sizes), every["instrument"], every["mjd"], *every["stations"].T]
    keys += [*every["legs"].reshape(-1, 4).T, every["wavelength"], every["value"], every["error"]]
    every = every[np.lexsort(keys[::-1])]
    for column in ("table", "file"):  # numbered as they first appear
        _, firsts, numbers = np.unique(every[column], return_index=True, return_inverse=True)
        every[column] = np.argsort(np.argsort(firsts))[numbers]
    vis2, t3, visamp, visphi, spectrum = np.split(every, np.cumsum(sizes)[:-1])
    data = replace(data, vis2=vis2, t3=t3, visamp=visamp, visphi=visphi, spectrum=spectrum)
    return replace(
        data,
        instruments=tuple(data.instruments[at] for at in instruments),
        stations=tuple(data.stations[at] for at in stations),
    )
