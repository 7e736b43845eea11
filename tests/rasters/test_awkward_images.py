"""Images as other tools save them: each gives the right pixels and a word about it, or a refusal with the cause."""

import bz2
import gzip
import io
import lzma
import warnings
import zipfile
from pathlib import Path

import h5py
import matplotlib.image
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from astropy.io import fits
from common import call
from PIL import Image
from skies import as_points, lzw_packed, model_columns

import distoi
from distoi.rasters import files
from distoi.rasters.on_sky import place_on_sky

SKY = np.zeros((6, 8))
SKY[[2, 5, 3, 4], [5, 2, 3, 4]] = 1, 0.5, 0.25, 0.002
ROWS, COLUMNS = np.indices(SKY.shape)
HALF_MAS = 0.5 / 3600e3
SCALES = (1.0, 13.0)


def read(name):
    """The pixels, and all that was said."""
    with warnings.catch_warnings(record=True, action="always") as said:
        return distoi.load_image(name), " ".join(str(one.message) for one in said)


def listed(order=slice(None), **columns):
    return pd.DataFrame({name: values.ravel()[order] for name, values in columns.items()})


def matlab_73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["sky"], file["scale"] = SKY.T, [[2.0]]
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def hdf5(path):
    with h5py.File(path, "w") as file:
        file["model/sky"] = SKY


def packed(pack):
    def write(path):
        fits.writeto(content := io.BytesIO(), SKY)
        Path(path).write_bytes(pack(content.getvalue()))

    return write


def zipped(*contents):
    with zipfile.ZipFile(archive := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as opened:
        for number, content in enumerate(contents):
            opened.writestr(f"{number}.fits", content)
    return archive.getvalue()


def extensions(path):
    fits.HDUList([fits.PrimaryHDU(), fits.ImageHDU(SKY, name="SCI"), fits.ImageHDU(1 + SKY, name="ERR")]).writeto(path)


def octave(path):
    with open(path, "w") as file:
        for name, values in (("a", SKY[:3] ** 2), ("b", SKY)):
            np.savetxt(file, values, header=f"name: {name}\ntype: matrix\nrows: {len(values)}\ncolumns: 8")


ROUNDED = listed(a=np.round(0.57 * COLUMNS, 1), b=np.round(0.57 * ROWS, 1), c=SKY)
FRAME = pd.DataFrame(SKY)
NAMED = pd.DataFrame(SKY, range(1, 7), [f"V{at}" for at in range(1, 9)])
PLACED = pd.DataFrame(SKY, np.linspace(-1.25, 1.25, 6), np.linspace(1.75, -1.75, 8))
READ = {
    "r.csv": (lambda path: NAMED.to_csv(path, quoting=1), "names the rows"),
    "r2.csv": (lambda path: NAMED.to_csv(path, sep=";", decimal=","), "names the rows"),
    "r.txt": (lambda path: NAMED.to_csv(path, sep=" ", index_label=False), "names the rows"),
    "pandas.csv": (FRAME.to_csv, "names the rows"),
    "pandas.tsv": (lambda path: FRAME.to_csv(path, sep="\t"), "names the rows"),
    "printed.txt": (lambda path: FRAME.to_string(path), "names the rows"),
    "header.csv": (lambda path: FRAME.to_csv(path, index=False), "first row counts from 0"),
    "index.csv": (lambda path: FRAME.to_csv(path, header=False), "first column counts from 0"),
    "named_index.csv": (lambda path: NAMED.to_csv(path, index_label="row"), "first column counts from 1"),
    "words.csv": (lambda path: FRAME.rename(index="row {}".format).to_csv(path, header=False), "names the rows"),
    "axes.csv": (lambda path: PLACED.to_csv(path, index_label="y/x"), "names the rows"),
    "gnuplot.dat": (lambda path: PLACED.to_csv(path, sep=" ", index_label="8"), "first row and column"),
    "list.dat": (lambda path: listed(x=COLUMNS, y=ROWS, flux=SKY).to_csv(path, sep=" ", index=False), "6×8 image"),
    "list.csv": (lambda path: listed(np.s_[::-1], I_=SKY, Y=ROWS / 4, X=COLUMNS - 3.5).to_csv(path), "6×8 image"),
    "comment.dat": (lambda path: np.savetxt(path, listed(a=ROWS, b=COLUMNS, c=SKY), header="row col flux"), "6×8"),
    "margin.csv": (
        lambda path: Path(path).write_text(
            "".join(f",,{line}\n" for line in FRAME.to_csv(header=False, index=False).split())
        ),
        "If its first column is empty",
    ),
    "fortran.dat": (
        lambda path: Path(path).write_text(
            "\n".join(" ".join(f"{v:.6E}".replace("E", "D") for v in row) for row in SKY)
        ),
        "",
    ),
    "table.txt.gz": (lambda path: np.savetxt(path, SKY), ""),
    "ascii.mat": (lambda path: np.savetxt(path, SKY), ""),
    "grids.mat": (
        lambda path: scipy.io.savemat(path, {"x": COLUMNS, "y": ROWS, "img": SKY}),
        "image img, and left x, y",
    ),
    "paper.mat": (lambda path: scipy.io.savemat(path, {"noisy": SKY**2, "x": SKY}), "image x, and left noisy"),
    "two.mat[b]": (lambda path: scipy.io.savemat(path, {"a": SKY**2, "b": SKY}), ""),
    "struct.mat": (lambda path: scipy.io.savemat(path, {"x": COLUMNS, "run": {"img": SKY}}), "image run.img"),
    "cube.mat": (lambda path: scipy.io.savemat(path, {"all": [SKY, SKY], "mean": SKY}), "image mean, and left all"),
    "octave.mat[b]": (octave, ""),
    "last.csv": (lambda path: FRAME.assign(row=range(1, 7)).to_csv(path, index=False, header=False), "last column"),
    "rounded.dat": (lambda path: np.savetxt(path, ROUNDED, header="x[mas] y[mas] flux"), "6×8"),
    "several.fits[1]": (extensions, ""),
    "sparse.mat": (lambda path: scipy.io.savemat(path, {"a": scipy.sparse.csc_array(SKY)}), ""),
    "v73.mat": (matlab_73, ""),
    "a.h5": (hdf5, ""),
    "a.npz": (lambda path: np.savez_compressed(path, sky=SKY, pixel=0.5), ""),
    "huge.npy": (lambda path: np.save(path, SKY * 1.7e308), ""),
    "rounded.npy": (lambda path: np.save(path, np.fft.ifft2(np.fft.fft2(SKY)).real), "rounding"),
    "a.fits.Z": (packed(lzw_packed), ""),
    "a.fits.bz2": (packed(bz2.compress), ""),
    "a.fits.xz": (packed(lzma.compress), ""),
    "a.fits.zip": (packed(zipped), ""),
    "unsaid.fits": (packed(lambda content: gzip.compress(gzip.compress(content))), ""),
    "a.fits.fz": (lambda path: fits.CompImageHDU(SKY, compression_type="GZIP_1", quantize_level=0).writeto(path), ""),
    "several.fits": (extensions, r'image SCI, and left ERR. To take another, name it, as in "several.fits[ERR]"'),
    "several.fits[sci]": (extensions, ""),
}


@pytest.mark.parametrize("name", READ)
def test_one_plausible_reading_is_taken_and_said(name):
    write, words = READ[name]
    write(name.partition("[")[0])
    pixels, said = read(name)
    np.testing.assert_allclose(pixels, SKY / SKY.sum(), atol=1e-9)
    assert words in said and bool(said) == bool(words)


@pytest.mark.parametrize(
    "pixels", [ROWS + COLUMNS, ROWS * 8 + COLUMNS, np.random.default_rng(0).integers(0, 9, (9, 3))]
)
def test_a_ramp_or_a_narrow_image_is_not_taken_for_labels(pixels):
    np.savetxt("a.txt", pixels)
    found, said = read("a.txt")
    np.testing.assert_allclose(found, pixels / pixels.sum())
    assert not said


@pytest.mark.parametrize("separator", ",;\t |")
@pytest.mark.parametrize(("columns", "side"), [([*range(8), 8], "last"), ([-1, *range(8)], "first")])
def test_an_empty_column_at_an_edge_is_not_lost_unsaid(separator, columns, side):
    frame = FRAME.reindex(columns=columns)
    frame.to_csv("a.csv", sep=separator, header=False, index=False)
    pixels, said = read("a.csv")
    np.testing.assert_allclose(pixels, SKY / SKY.sum())
    assert f"8 pixels each. If its {side} column is empty" in said
    if separator != " ":
        pd.concat([frame] * 2).add_prefix("c").to_csv("named.csv", sep=separator, index=False)
        with pytest.raises(distoi.InputError, match="column 'c(8|-1)' has no values"):
            read("named.csv")


@pytest.mark.parametrize(("text", "line"), [(",,\n1,5,2\n4,3,9\n", 1), ("1\t5\t2\n4\t3\t9\n\t\t\n", 3)])
def test_an_empty_row_at_an_edge_is_not_lost_unsaid(text, line):
    Path("a.csv").write_text(text)
    assert f"line {line}: has only empty cells" in read("a.csv")[1]


@pytest.mark.parametrize("text", ["|1|5|\n|4|3|", "   1   5\n   4   3", "1 5 # north\n4 3 # south"])
def test_a_frame_or_blanks_that_align_are_no_empty_column(text):
    Path("a.txt").write_text(text)
    pixels, said = read("a.txt")
    np.testing.assert_allclose(13 * pixels, [[1, 5], [4, 3]])
    assert not said


def frames(path):
    first, second = (Image.fromarray((200 * one).astype(np.uint8)) for one in (SKY, SKY[::-1]))
    first.save(path, save_all=True, append_images=[second])


REFUSED = {
    "bare_list.dat": (lambda path: np.savetxt(path, listed(a=COLUMNS, b=ROWS, c=SKY)), "heading x y flux"),
    "sparse.txt": (lambda path: np.savetxt(path, np.c_[np.argwhere(SKY), SKY[SKY > 0]]), "two coordinates"),
    "points.csv": (
        lambda path: listed(SKY.ravel() > 0, x=COLUMNS, y=ROWS, f=SKY).to_csv(path, index=False),
        "even grid",
    ),
    "stokes.csv": (lambda path: listed(x=COLUMNS, y=ROWS, a=SKY, q=SKY).to_csv(path, index=False), r"values.*\(a, q\)"),
    "stars.csv": (lambda path: listed(SKY.ravel() > 0, RA=COLUMNS, Dec=ROWS, f=SKY).to_csv(path), "by ra and dec"),
    "one_axis.csv": (lambda path: PLACED.to_csv(path, header=False), "could be labels or pixels"),
    "planes.txt": (lambda path: Path(path).write_text("1 2\n3 5\n6 9\n# next\n2 2\n3 4\n7 9"), "2 blocks of 3 rows"),
    "gap.csv": (lambda path: NAMED.assign(V8=np.nan).to_csv(path), "column 'V8' has no values"),
    "missing.csv": (lambda path: Path(path).write_text("NA,NA\n1,2\n3,4"), "'NA' is not a number"),
    "two.mat": (lambda path: scipy.io.savemat(path, {"a": SKY**2, "b": SKY}), r"2 images \(a, b\)"),
    "two.mat[c]": (lambda path: scipy.io.savemat(path, {"a": SKY**2, "b": SKY}), "no image called 'c'"),
    "cube.npy": (lambda path: np.save(path, [SKY, SKY]), "one plane"),
    "negative.npy": (lambda path: np.save(path, SKY - 1e-3), "negative"),
    "frames.tif": (frames, r"2 images \(0, 1\)"),
    "viridis.png": (lambda path: matplotlib.image.imsave(path, SKY), "colour map viridis"),
    "hot.png": (lambda path: matplotlib.image.imsave(path, SKY, cmap="inferno_r"), "colour map inferno"),
    "two.fits.zip": (packed(lambda content: zipped(content, content)), "archive of 2 files"),
    "cut.fits.gz": (packed(lambda content: gzip.compress(content)[:-30]), "truncated or damaged"),
    "vast.png": (lambda path: Image.new("1", (9000, 9000)).save(path), "limit is 67,108,864"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_several_readings_are_refused_and_named(name):
    write, words = REFUSED[name]
    write(path := name.partition("[")[0])
    with pytest.raises(distoi.InputError, match=f"{path}.*{words}"):
        distoi.load_image(name)


def test_the_limit_on_size_holds_after_unpacking(monkeypatch):
    monkeypatch.setattr(files, "_LARGEST_TABLE", 10**6)
    Path("a.txt.gz").write_bytes(gzip.compress(b"0 0\n" * 10**6))
    with pytest.raises(distoi.InputError, match="larger than 1 MB"):
        distoi.load_image("a.txt.gz")


def test_what_a_grey_image_loses_of_a_picture_is_said():
    colours = np.random.default_rng(0).integers(1, 255, (6, 8, 4), np.uint8)
    Image.fromarray(colours[..., :3]).save("colour.png")
    assert "averaged" in read("colour.png")[1]
    np.testing.assert_allclose(read("colour.png[green]")[0], colours[..., 1] / colours[..., 1].sum())
    Image.fromarray(colours[..., 2:]).save("veiled.png")
    assert "opacity" in read("veiled.png")[1]
    matplotlib.image.imsave("negative.png", SKY, cmap="gray_r")
    assert "background is white" in read("negative.png")[1]
    frames("frames.tif")
    assert read("frames.tif[1]")[0].argmax() == SKY[::-1].argmax()


def placed(cards, pixels=SKY, fov=None):
    fits.writeto("a.fits", pixels, fits.Header(cards), overwrite=True)
    with warnings.catch_warnings(record=True, action="always") as said:
        image = place_on_sky("a.fits", "auto", Path())
        return image.source.pixels * SKY.sum(), image.field(fov, SCALES), " ".join(str(one.message) for one in said)


def steps(step, unit=None, **more):
    return {"CDELT1": -step, "CDELT2": step} | ({"CUNIT1": unit, "CUNIT2": unit} if unit else {}) | more


@pytest.mark.parametrize(
    ("cards", "words"),
    [
        *((steps(HALF_MAS, unit), "") for unit in ("degrees", "DEG", "Degree")),
        *((steps(0.5, unit), "") for unit in ("MAS", "milliarcseconds", "milli-arcsec")),
        (steps(5e-4, "arcsecs"), ""),
        (steps(HALF_MAS, "deg", CUNIT2="mas", CDELT2=0.5), ""),
        (steps(HALF_MAS, "deg", CROTA2="0.00000", CDELT2=str(HALF_MAS)), ""),
        (steps(1, "deg", CDELT1=1, PC1_1=-HALF_MAS, PC2_2=HALF_MAS), ""),
        ([("CDELT1", -0.5, "[mas] pixel size"), ("CDELT2", 0.5, "[mas]")], "taken as mas"),
        ([("CDELT1", -HALF_MAS, "0.5 mas per pixel"), ("CDELT2", HALF_MAS)], "taken as deg"),
        (steps(0.5, "mas/pixel"), ""),
        ({"CD1_1": -0.5, "CD2_2": 0.5, "PC1_1": 1, "PC2_2": 1, "CUNIT1": "mas"}, ""),
        (steps(HALF_MAS), "taken as deg"),
        (steps(np.radians(HALF_MAS)), "taken as rad"),
        (steps(0.5), "taken as mas"),
        ({"CDELT2": 0.5, "CUNIT2": "mas"}, "only one CDELT"),
    ],
    ids=str,
)
def test_headers_as_other_tools_write_them(cards, words):
    pixels, field, said = placed(cards)
    np.testing.assert_allclose(pixels, SKY)
    assert field == pytest.approx(4) and words in said and bool(said) == bool(words)


@pytest.mark.parametrize(
    ("cards", "words"),
    [
        (steps(np.radians(HALF_MAS), "deg"), "CUNIT is 'deg'.* 4 mas if they are rad"),
        (steps(0.5, "furlong"), "CUNIT is 'furlong'"),
        (steps(1e-13), "no CUNIT"),
        (steps(HALF_MAS / 5), "0.8 mas if they are deg, or 45.84 mas if they are rad"),
    ],
    ids=str,
)
def test_a_scale_that_cannot_be_is_refused_unless_the_field_is_given(cards, words):
    with pytest.raises(distoi.InputError, match=words):
        placed(cards)
    assert placed(cards, fov=4)[1] == placed(steps(1, "pixel"), fov=4)[1] == 4


@pytest.mark.parametrize(
    "cards",
    [
        {"CD1_1": 0, "CD1_2": HALF_MAS, "CD2_1": HALF_MAS, "CD2_2": 0},
        steps(HALF_MAS, CROTA2=90),
        steps(HALF_MAS, CROTA2=30),
        steps(HALF_MAS, PC1_1=0, PC1_2=-1, PC2_1=1, PC2_2=0),
        steps(HALF_MAS, CDELT2=1.5 * HALF_MAS),
        steps(HALF_MAS, CTYPE1="DEC--SIN", CTYPE2="RA---SIN"),
    ],
    ids=str,
)
def test_a_turned_image_is_observed_where_astropy_places_its_pixels(capsys, cards):
    world = {"CTYPE1": "RA---SIN", "CTYPE2": "DEC--SIN", "CUNIT1": "deg", "CUNIT2": "deg", "CRVAL1": 20, "CRVAL2": 20}
    fits.writeto("a.fits", SKY / SKY.sum(), fits.Header(world | cards))
    said = call(capsys, "simulate", "a.fits", "--output", "a.oifits", "--noise", 0)[1]
    with fits.open("a.oifits") as hdus:
        triple = model_columns(hdus, as_points("a.fits"))[1]
        written = hdus["OI_T3"].data["T3AMP"] * np.exp(1j * np.radians(hdus["OI_T3"].data["T3PHI"]))
    np.testing.assert_allclose(written, triple, atol=0.05 if "upright grid" in said else 1e-5)


def test_one_number_for_the_size_keeps_a_files_proportions_on_the_sky(capsys):
    Image.fromarray(np.eye(8, 16, dtype=np.uint8)).save("wide.png")
    assert "with 4×8 pixels" in call(capsys, "simulate", "wide.png", "--size", 8, "--output", "a.oifits")[1]
    assert "stretches" in call(capsys, "simulate", "wide.png", "--size", "8x8", "--output", "a.oifits")[1]
    with pytest.warns(distoi.InputWarning, match='squeezed into a square. size = "4x8"'):
        assert distoi.load_image("wide.png", 8).shape == (8, 8)
