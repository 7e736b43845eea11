"""Which values of which settings a sweep covers, and the grid of cells that follows from that."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from distoi.imaging.stored_names import ELEMENT_UNITS, STORED_LISTS, STORED_QUANTITIES
from distoi.sweep.design.idle_settings import DECIDING, idle_settings
from distoi.sweep.design.ranges import Range
from distoi.sweep.design.search import Choices, Search

Value = str | float | bool
#: The values along each dimension of some results.
Grid = Mapping[str, Sequence[Value]]
#: Names that results use for something else, so that an option of a user's own method cannot have one.
RESULT_NAMES = frozenset(
    """image data like ratio bootstrap method solver y x status error seconds version outcome iterations objective
    reconstruction truth snr snr_at_best_shift blur chi2 chi2_vis2 chi2_t3phi chi2_t3amp residual
    prior_value validation chosen_prior chosen_weight tensor flux pixel_size object ra dec survey verdict share_used
    blurred error_map coverage error_ratio flux_in_image origin_east origin_north companion_count
    plane plane_wavelength plane_flux spectral_cube spectral_cube_error chosen_tie chi2_visphi
    epoch_mjd epoch_images epoch_fits orbit_chi2 is_copy from_run""".split()  # noqa: SIM905
    + [*STORED_LISTS, *STORED_QUANTITIES, *(f"{name}_error" for name in STORED_QUANTITIES)]
    + [f"orbit_{name}{ending}" for name in ELEMENT_UNITS for ending in ("", "_error")]
)
_LEADING = ("image", "like", "data", "ratio", "seed", "method")


@dataclass(frozen=True)
class Settings:
    """Every setting's values, defaults included. Those in `swept` are dimensions; the rest have one."""

    values: Mapping[str, tuple[Value, ...]]
    swept: frozenset[str]
    #: Those that the sweep file leaves to their defaults. A store does not record this.
    unstated: frozenset[str] = frozenset()

    def to_json(self) -> dict[str, Any]:
        return {name: _pack(values) if name in self.swept else values[0] for name, values in self.values.items()}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Settings":
        swept = frozenset(name for name, value in stored.items() if isinstance(value, list | dict))
        return cls({name: _unpack(value) for name, value in stored.items()}, swept)


@dataclass(frozen=True)
class Variant:
    """A method under the name that the sweep gives it."""

    use: str
    settings: Settings
    seeds: tuple[Value, ...]
    #: Of the code, for a user's own method.
    checksum: str = ""
    #: Its options are not among the settings, which have `point` instead.
    search: Search | None = None

    def is_same_method(self, other: "Variant") -> bool:
        """A user's file may have moved, so long as its content and the function's name have not changed."""
        return self.checksum == other.checksum and self.use.rpartition(":")[2] == other.use.rpartition(":")[2]


@dataclass(frozen=True)
class Design:
    shared: Settings
    variants: Mapping[str, Variant]
    #: A checksum for each input file, by its name in the sweep.
    inputs: Mapping[str, str]
    #: Combinations of the shared dimensions' values at which a survey's target cannot run, and so has no trials.
    gaps: tuple[Mapping[str, Value], ...] = ()

    @cached_property
    def axes(self) -> dict[str, list[Value]]:
        """The dimensions in order. Numbers ascend and names keep the file's order."""
        found: dict[str, list[Value]] = {"method": list(self.variants)}
        for settings in (self.shared, *(variant.settings for variant in self.variants.values())):
            for name in settings.swept:
                found.setdefault(name, []).extend(settings.values[name])
        names = [name for name in _LEADING if name in found] + sorted(set(found) - set(_LEADING))
        return {name: _ordered(found[name]) for name in names}

    @cached_property
    def positions(self) -> dict[str, dict[Value, int]]:
        return {name: {value: at for at, value in enumerate(values)} for name, values in self.axes.items()}

    @property
    def kind(self) -> str:
        """The setting that says where the data come from: "ratio", "like" or "data"."""
        return next(name for name in ("ratio", "like", "data") if name in self.shared.values)

    @property
    def is_observed(self) -> bool:
        return self.kind == "data"

    @property
    def has_cubes(self) -> bool:
        return True in self.shared.values.get("cube", ())

    @property
    def has_epochs(self) -> bool:
        return any(self.shared.values.get("epochs", ()))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(values) for values in self.axes.values())

    @cached_property
    def searched(self) -> dict[str, bool]:
        """The names that results give to searched options, and whether each has text."""
        return {name: any(_has_text(span.extremes) for span in spans) for name, spans in self.spans.items()}

    @cached_property
    def spans(self) -> dict[str, list[Range | Choices]]:
        """By the same names, what each method that searches the option lets it be."""
        found: dict[str, list[Range | Choices]] = {}
        for variant in self.variants.values():
            for option, span in variant.search.space.items() if variant.search else ():
                found.setdefault(self.name_of_searched(option), []).append(span)
        return found

    def name_of_searched(self, option: str) -> str:
        """Another method may list the same option, which is then a dimension."""
        return f"searched_{option}" if option in self.axes else option

    def coordinate(self, name: str) -> np.ndarray:
        values = self.axes[name]
        return np.array([str(value) for value in values] if _has_text(values) else values)

    def varies(self, label: str, dimension: str) -> bool:
        """If not, the method runs once and its result stands at every position."""
        return dimension == "method" or dimension in self.shared.swept | self.variants[label].settings.swept

    def values_of(self, label: str) -> dict[str, tuple[Value, ...]]:
        variant = self.variants[label]
        return {**self.shared.values, **variant.settings.values, "seed": variant.seeds, "method": (label,)}

    def idle(self, label: str, values: Mapping[str, Value]) -> set[str]:
        """The dimensions that have no effect on the method's trial with these values, of which only some matter."""
        variant = self.variants[label]
        shared, options = (
            {name: values.get(name, own[0]) if name in part.swept else own[0] for name, own in part.values.items()}
            for part in (self.shared, variant.settings)
        )
        idle = idle_settings(variant.use, shared, options)
        return {name for name in self.axes if name in idle or not self.varies(label, name)}

    def idle_cells(self, grid: Grid) -> dict[str, np.ndarray]:
        """For each dimension, where on the grid it has no effect. The arrays broadcast to the grid's shape."""
        shape = [len(values) if name in {"method", *DECIDING} else 1 for name, values in grid.items()]
        idle = {name: np.zeros(shape, bool) for name in grid}
        for cell in np.ndindex(*shape):
            values = {name: grid[name][at] for name, at in zip(grid, cell, strict=True)}
            for name in self.idle(str(values["method"]), values) & idle.keys():
                idle[name][cell] = True
        return idle

    def cells_of(self, label: str) -> tuple[int | slice, ...]:
        """An index that picks a method's part of the grid."""
        return tuple(self.positions[name][label] if name == "method" else slice(None) for name in self.axes)

    def trial_count(self, label: str) -> int:
        grid = {name: values for name, values in self.values_of(label).items() if name in self.axes}
        idle, count = self.idle_cells(grid), np.array(1, object)
        for name, values in grid.items():
            if name not in DECIDING:  # those have a cell for each of their values
                count = count * np.where(idle[name], 1, len(values)).astype(object)
        return int(count.sum())

    def to_json(self) -> str:
        methods = {
            label: {"use": variant.use, "seeds": _pack(variant.seeds), "settings": variant.settings.to_json()}
            | ({"checksum": variant.checksum} if variant.checksum else {})
            | ({"search": variant.search.to_json()} if variant.search else {})
            for label, variant in self.variants.items()
        }
        gaps = {"gaps": self.gaps} if self.gaps else {}
        return json.dumps({"sweep": self.shared.to_json(), "methods": methods, "inputs": self.inputs} | gaps)

    @staticmethod
    @lru_cache(maxsize=4)  # a million seeds take a while to list
    def from_json(text: str) -> "Design":
        stored = json.loads(text)
        variants = {
            label: Variant(
                entry["use"],
                Settings.from_json(entry["settings"]),
                _unpack(entry["seeds"]),
                entry.get("checksum", ""),
                Search.from_json(entry["search"]) if "search" in entry else None,
            )
            for label, entry in stored["methods"].items()
        }
        return Design(Settings.from_json(stored["sweep"]), variants, stored["inputs"], tuple(stored.get("gaps", ())))


def _has_text(values: Iterable[Value]) -> bool:
    return any(isinstance(value, str) for value in values)


def _ordered(values: list[Value]) -> list[Value]:
    distinct = list(dict.fromkeys(values))
    return distinct if _has_text(distinct) else sorted(distinct)


def _pack(values: tuple[Value, ...]) -> Any:
    """A long run of seeds is stored as its length."""
    counted = len(values) > 8 and isinstance(values[0], int) and values == tuple(range(len(values)))
    return {"count": len(values)} if counted else list(values)


def _unpack(stored: Any) -> tuple[Value, ...]:
    if isinstance(stored, dict):
        return tuple(range(stored["count"]))
    return tuple(stored) if isinstance(stored, list) else (stored,)
