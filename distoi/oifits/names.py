"""The targets, the stations and the field of view that a data table's rows refer to by number."""

import contextlib
from collections.abc import Sequence

import numpy as np

from distoi.oifits.observations import Target, plain_name
from distoi.oifits.tables import Say, Table, Unreadable, by_position, named
from distoi.support.wording import some

_MAS_PER_ARCSEC = 1000


def targets(table: Table, lists: Sequence[Table], data: Sequence[Table], say: Say) -> tuple[list[Target], np.ndarray]:
    """Those in use, and for each row which it is. `lists` are the file's OI_TARGET tables."""
    entries = {one: _listed_targets(one, say) for one in lists}
    everyone = {target for listed in entries.values() for _, target in listed}
    ids, rows = np.unique(_whole(table.numbers("TARGET_ID", 0)[:, 0]), return_inverse=True)

    def meant(number: int, among: Sequence[Table]) -> list[Target]:
        found = [target for one in among for listed, target in entries[one] if listed == number]
        return list(
            {(plain_name(target.name), round(target.ra, 1), round(target.dec, 1)): target for target in found}.values()
        )

    chosen = []
    for number in ids:
        found = meant(number, lists)
        if len(found) > 1 and (nearest := by_position(table, lists, data)):
            say("its OI_TARGET tables give one number to several targets. Each went to the data that stand with it.")
            found = meant(number, [nearest])
        if len(found) > 1:
            names = " and ".join(f"{target.name} at {target.ra:.2f} {target.dec:+.2f}" for target in found)
            raise Unreadable(f"TARGET_ID {number} stands for both {names}. Give each its own number")
        if not found:
            found = list(everyone) if len(everyone) == len(ids) == 1 else [Target(f"ID {number}", 0, 0)]
            say(f"no OI_TARGET row has TARGET_ID {number}, so its data were taken as those of '{found[0].name}'.")
        chosen.append(found[0])
    return chosen, rows


def _listed_targets(table: Table, say: Say) -> list[tuple[int, Target]]:
    numbers, names = _whole(table.numbers("TARGET_ID", 0)[:, 0]), table.texts("TARGET")
    try:
        places = np.nan_to_num(
            np.hstack([table.measured(name, "deg", 0)[:, :1] for name in ("RAEP0", "DECEP0")]), posinf=0, neginf=0
        )
    except ValueError:
        say("RAEP0 and DECEP0 are not numbers, so the targets' positions are unknown.")
        places = np.zeros((table.rows, 2))
    with contextlib.suppress(ValueError):
        if len(years := np.setdiff1d(np.nan_to_num(table.numbers("EQUINOX", 0)).round(), [0, 2000])):
            say(f"its targets have EQUINOX {years[0]:g}. Their positions are written as they are, and labelled ICRS.")
    return [(number, Target(name, *place)) for number, name, place in zip(numbers, names, places.tolist(), strict=True)]


def arrays_of(table: Table, arrays: Sequence[Table], data: Sequence[Table], say: Say) -> list[Table]:
    """The OI_ARRAY that it refers to, or all that it could."""
    own, name = named(table, "ARRNAME", arrays), table.keyword("ARRNAME")
    if name and arrays and not own:
        taken = some(dict.fromkeys(f"'{one.keyword('ARRNAME')}'" for one in arrays), 3)
        say(f"no OI_ARRAY table has ARRNAME '{name}', so the stations are those of {taken}.")
    own = own or list(arrays)
    return [nearest] if own and (nearest := by_position(table, own, named(table, "ARRNAME", data))) else own


def field_of_view(arrays: Sequence[Table], fringe: float, say: Say) -> tuple[float, bool]:
    """The narrowest in mas, or 0, and whether it is the radius of a stop and not a FWHM. `fringe` is the finest."""
    try:
        fields = [
            (_MAS_PER_ARCSEC * size, kind.upper().startswith("R"))
            for one in arrays
            if "FOV" in one
            for size, kind in zip(
                one.measured("FOV", "arcsec")[:, 0].tolist(),
                one.texts("FOVTYPE") if "FOVTYPE" in one else [""] * one.rows,
                strict=True,
            )
            if 0 < size < np.inf
        ]
    except (ValueError, TypeError, IndexError):
        say("the FOV of its OI_ARRAY cannot be read, so the field of view is unknown.")
        fields = []
    if any(size < fringe for size, _ in fields):
        say("the FOV of its OI_ARRAY is narrower than a fringe, so the field of view is unknown.")
    return min((one for one in fields if one[0] >= fringe), default=(0.0, False))


def stations(table: Table, arrays: Sequence[Table], say: Say) -> tuple[list[str], np.ndarray]:
    """Those in use, and [row, 3] which they are, with a baseline's second twice. Imaging needs no OI_ARRAY."""
    known: dict[int, str] = {}
    if arrays:
        try:
            known, *others = map(_station_names, arrays)
            if any(other.get(number, name) != name for other in others for number, name in known.items()):
                say("its OI_ARRAY tables give one number to several stations, so those go by their numbers.")
                known = {}
        except (ValueError, TypeError, IndexError):
            say("its OI_ARRAY table cannot be read, so the stations go by their numbers.")
    if len(set(known.values())) < len(known):  # placeholders, the same for every station
        known = {}
    numbers = _whole(table.numbers("STA_INDEX", 0))
    indices, rows = np.unique(numbers, return_inverse=True)
    if "STA_INDEX" not in table:
        say(f"{table.name} has no STA_INDEX, so its baselines cannot be named, or dropped by name.")
    elif known and not known.keys() >= set(indices.tolist()):
        say("its OI_ARRAY lacks some of the stations in STA_INDEX, so those go by their numbers.")
    rows = rows.reshape(numbers.shape)[:, np.minimum([0, 1, 2], numbers.shape[1] - 1)]
    return [known.get(index) or str(index) for index in indices.tolist()], rows


def _station_names(array: Table) -> dict[int, str]:
    return dict(zip(_whole(array.numbers("STA_INDEX")[:, 0]).tolist(), array.texts("STA_NAME"), strict=True))


def _whole(values: np.ndarray) -> np.ndarray:
    return np.nan_to_num(values).clip(-(2**31), 2**31).astype(np.int64)
