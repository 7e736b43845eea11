"""What a user can say about epochs."""

from typing import Any

from pydantic import field_validator

from distoi.oifits.epochs import checked_grouping
from distoi.support.errors import InputError
from distoi.support.options import Options


class EpochSettings(Options):
    #: `true` fits a sky to each night, which ends at a gap of 8.4 hours. `"file"` takes each file as an epoch, and
    #: files that overlap in time share one. A length such as `"2h"` (in min, h, d, week or yr) is the longest that an
    #: epoch may last. Dates or MJDs, as in `"2022-03-01;2023-01-01"`, each begin an epoch.
    epochs: bool | str = False

    @field_validator("epochs", mode="before")
    @classmethod
    def _grouping(cls, given: Any) -> Any:
        if isinstance(given, bool):
            return given
        text = ";".join(map(str, given)) if isinstance(given, tuple | list) else str(given)
        return checked_grouping({"nights": "night", "files": "file"}.get(text, text))

    @property
    def grouping(self) -> str:
        return "night" if self.epochs is True else self.epochs or ""


NO_EPOCHS = EpochSettings()


def check_epochs_method(
    method: str, resamples: bool, has_cube: bool, where: str = "", automatic: object = True
) -> None:
    if automatic is False:
        raise InputError(f"{where}with epochs the data must decide what changes. Leave automatic on, or epochs out.")
    if has_cube:
        raise InputError(
            f"{where}a cube cannot also be imaged by epoch. Leave one out, or choose the dates of the cube."
        )
    if method != "auto":
        raise InputError(f"{where}epochs have a solver of their own. Give the method auto, or leave epochs out.")
    if resamples:
        raise InputError(f"{where}the errors of epochs come from their joint fit. Leave bootstrap out.")
