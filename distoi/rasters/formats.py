"""What FITS, MATLAB, NumPy and HDF5 files hold. An image's size is known before it is loaded."""

import functools
import io
import math
import re
import zipfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

from distoi.rasters.contents import Contents, Plane
from distoi.rasters.tables import read_table
from distoi.support.fits_counts import has_impossible_count

MOST_PIXELS = 8192**2
_HDF5 = b"\x89HDF"
# MATLAB 7.3 puts a header of this length before its HDF5.
_MATLAB_HEADER = 512
_MATLAB_NUMBERS = ("double", "single", "logical", "sparse", "int", "uint")


def _plane_of(hdu: Any) -> Plane:
    from distoi.rasters.fits_axes import long_axes

    long_axes(hdu.header)  # astropy parses a card only when it is asked for, and a damaged one must be refused here
    return Plane(np.squeeze(hdu.data), hdu.header)


def read_fits(path: Path, content: bytes) -> Contents:
    from astropy.io import fits

    if has_impossible_count(content):
        raise ValueError("its header is damaged")
    images, numbers = {}, {}
    for number, hdu in enumerate(fits.open(io.BytesIO(content), lazy_load_hdus=False)):
        if hdu.is_image and len(hdu.shape) and (size := math.prod(hdu.shape)):
            name = hdu.name if hdu.name and hdu.name not in images else str(number)
            images[name] = size, functools.partial(_plane_of, hdu)
            numbers[str(number)] = name
    return Contents(
        images,
        next(iter(images), ""),
        aliases=numbers,
        hint="If these are OIFITS observations, list them under `data`.",
    )


def read_mat(path: Path, content: bytes) -> Contents:
    import scipy.io

    if content.startswith(_HDF5) or content[_MATLAB_HEADER:].startswith(_HDF5):
        return read_hdf5(path, content, by_column=True)
    if b"\0" not in content:  # from `save -ascii`, or Octave's own text
        _, *named = re.split(rb"(?m)^# name: (\w+)\s*$", content)
        texts = {name.decode(): text for name, text in zip(named[::2], named[1::2], strict=True) if b"# rows:" in text}
        if not named:
            return read_table(path, content)
        return _of_arrays({name: read_table(path, text).images["image"][1]().pixels for name, text in texts.items()})

    def load(name: str) -> Any:
        value = scipy.io.loadmat(io.BytesIO(content), variable_names=[name], simplify_cells=True)[name]
        return value.toarray() if hasattr(value, "toarray") else value

    listed = scipy.io.whosmat(io.BytesIO(content))
    nested = dict(one for name, _, kind in listed if kind in ("struct", "cell") for one in _inside(name, load(name)))
    shapes = {name: shape for name, shape, kind in listed if kind.startswith(_MATLAB_NUMBERS)}
    shapes |= {name: value.shape for name, value in nested.items()}
    return _workspace(shapes, lambda name: nested[name] if name in nested else load(name))


def _inside(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    """The numbers in a struct or a cell, by their names in MATLAB."""
    if isinstance(value, dict):
        for key, part in value.items():
            yield from _inside(f"{name}.{key}", part)
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        for at, part in enumerate(value, 1):
            yield from _inside(f"{name}{{{at}}}", part)
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        yield name, value


def _of_arrays(arrays: Mapping[str, np.ndarray]) -> Contents:
    return _workspace({name: value.shape for name, value in arrays.items()}, arrays.__getitem__)


def read_hdf5(path: Path, content: bytes, by_column: bool = False) -> Contents:
    """`by_column`: MATLAB stores a matrix column by column, which HDF5 shows transposed."""
    import h5py

    file, shapes = h5py.File(io.BytesIO(content)), {}

    def add(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.dtype.kind in "biufcV" and not name.startswith("#"):
            is_inside = not (item.external or item.is_virtual)
            shapes.update({name: item.shape or ()} if is_inside and item.attrs.get("MATLAB_class") != b"char" else {})

    file.visititems(add)
    by_column = by_column or content.startswith(b"MATLAB")
    return _workspace(shapes, lambda name: file[name][()].T if by_column else file[name][()])


def read_npy(path: Path, content: bytes) -> Contents:
    size = math.prod(_npy_shape(io.BytesIO(content)))
    return Contents({"image": (size, lambda: Plane(np.squeeze(np.load(io.BytesIO(content), allow_pickle=False))))})


def read_npz(path: Path, content: bytes) -> Contents:
    def load(name: str) -> np.ndarray:
        with np.load(path, allow_pickle=False) as arrays:
            return arrays[name]

    with zipfile.ZipFile(path) as archive:
        return _workspace(
            {name.removesuffix(".npy"): _npy_shape(archive.open(name)) for name in archive.namelist()}, load
        )


def _npy_shape(stream: IO[bytes]) -> tuple[int, ...]:
    major, _ = np.lib.format.read_magic(stream)
    shape, _, kind = (np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0)(
        stream
    )
    return shape if kind.kind in "biufc" or math.prod(shape) * kind.itemsize < MOST_PIXELS else (*shape, kind.itemsize)


def _workspace(shapes: Mapping[str, tuple[int, ...]], load: Callable[[str], np.ndarray]) -> Contents:
    """Named arrays. The paper's files call the image x, but so does everyone their grid of coordinates."""
    sizes = {name: math.prod(shape) for name, shape in shapes.items() if sum(side > 1 for side in shape) >= 2}
    images = {
        name: (size, functools.partial(lambda name: Plane(np.squeeze(load(name))), name))
        for name, size in sizes.items()
    }
    if len(images) < 2 or sum(sizes.values()) > MOST_PIXELS:
        return Contents(images)
    planes = {name: make().pixels for name, (_, make) in images.items()}
    likely = [name for name, pixels in planes.items() if pixels.ndim == 2 and not _is_grid(pixels)]
    return Contents(images, likely[0] if len(likely) == 1 else "x" if "x" in likely else "")


def _is_grid(values: np.ndarray) -> bool:
    """As from meshgrid: every row is the same, or every column."""
    return bool((values == values[:1]).all() or (values == values[:, :1]).all())
