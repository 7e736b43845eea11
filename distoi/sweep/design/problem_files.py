"""What the kinds of sweep share: the settings that name their input files, and reading each of those once."""

import hashlib
import os
import re
from pathlib import Path
from typing import Annotated, Any, ClassVar

from pydantic import AfterValidator, BeforeValidator, Field

from distoi.imaging.cube_size import CubeSize
from distoi.imaging.samples import ErrorSettings
from distoi.inference.cubes.settings import CubeSettings
from distoi.oifits.observations import Observations
from distoi.oifits.selection import Selection
from distoi.rasters.pixels import size_setting
from distoi.rasters.sources import canonical_name
from distoi.support.errors import InputError
from distoi.support.options import Options

#: Between the files of one data set, and before its target where they hold several.
JOINER, TARGET_MARK = " + ", " @ "


def _joined(names: Any) -> Any:
    return JOINER.join(map(str, names)) if isinstance(names, list) else names


def split_names(names: str, folder: Path) -> tuple[list[str], str | None]:
    """A data set's files, and its target if it names one. Both may hold the marks, so the files that exist decide."""
    for end in (len(names), *(mark.start() for mark in re.finditer(f"(?={TARGET_MARK})", names))):
        files, pieces = list[str](), list[str]()
        for piece in names[:end].split(JOINER):
            pieces.append(piece)
            if os.path.exists(folder / os.path.expanduser(name := JOINER.join(pieces))):
                files, pieces = [*files, name], []
        if not pieces:
            return files, names[end + len(TARGET_MARK) :] if end < len(names) else None
    if TARGET_MARK in names and not os.path.exists(folder / os.path.expanduser(names.split(JOINER)[-1])):
        patterns, _, target = names.rpartition(TARGET_MARK)
        return patterns.split(JOINER), target
    return names.split(JOINER), None


#: One OIFITS file, or several that make one data set.
FileNames = Annotated[str, BeforeValidator(_joined)]
ImageName = Annotated[str, AfterValidator(canonical_name)]
Size = Annotated[int | str, BeforeValidator(size_setting)]


class TrueImageSettings(Options):
    #: The true image: a built-in name, or a file from the sweep file's folder.
    image: ImageName
    #: The number of point sources in the image `"spikes"`. A sweep without that image has no such setting.
    spikes: Annotated[int, Field(ge=1)] = 32

    @property
    def image_name(self) -> str:
        return f"spikes:{self.spikes}" if self.image == "spikes" else self.image

    @classmethod
    def values_in_older_stores(cls) -> dict[str, Any]:
        return {name: value for name, value in super().values_in_older_stores().items() if name != "spikes"}


class Problems:
    """Builds a sweep's problems from its [sweep] table. Relative paths start at `folder`."""

    #: In place of the built-in methods' own defaults.
    method_defaults: ClassVar[dict[str, int]] = {}

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        #: Of each input file, by its name in the sweep.
        self.checksums: dict[str, str] = {}
        #: One for each cause.
        self.warnings: dict[object, str] = {}
        self._read: dict[tuple[object, ...], Observations | InputError] = {}

    def check(self, settings: Any) -> None:
        """Refuses settings that no data could suit."""

    def observations(self, names: str, selection: Selection) -> Observations:
        """Of one target."""
        from distoi.oifits.read import read_oifits  # astropy is slow to import

        chosen = selection.model_dump(include=set(Selection.model_fields))
        if (key := (names, *chosen.values())) not in self._read:
            files, target = split_names(names, self.folder)
            if target is not None:
                chosen["target"] = target or " "  # a blank picks the target without a name, and no text picks all
            paths = {name: self.folder / os.path.expanduser(name) for name in files}
            try:
                self._read[key] = read = read_oifits(list(paths.values()), **chosen)
                read.only_target()
                self.checksums |= {name: _checksum(path, read.files) for name, path in paths.items()}
            except InputError as error:  # a survey goes on, and asks again for each of its other settings
                self._read[key] = error
        if isinstance(found := self._read[key], InputError):
            raise InputError(str(found))
        return found

    def cube_size(
        self, observations: Observations, shape: tuple[int, int], settings: CubeSettings, errors: ErrorSettings
    ) -> CubeSize | None:
        """None for a trial that makes one image."""
        if not settings.cube:
            return None
        self.warnings |= {text: f"Note: {text}" for text in observations.assumed}
        return CubeSize.of(
            observations, shape, CubeSettings(cube=True, planes=settings.planes, tie=settings.tie), errors
        )


def _checksum(path: Path, read: tuple[Path, ...]) -> str:
    """Of a file, or of those that a folder or a pattern stands for, whatever their names."""
    from distoi.oifits.files import members

    inside = members(path)
    files = [path] if inside is None else [file for file in inside if file.absolute() in read]
    sums = sorted({hashlib.sha256(file.read_bytes()).hexdigest() for file in files})
    return (sums[0] if len(sums) == 1 else hashlib.sha256("".join(sums).encode()).hexdigest())[:16]
