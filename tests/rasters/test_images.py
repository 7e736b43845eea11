import functools
import hashlib
import http.server
import threading
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from astropy.io import fits
from common import SHARED, needs_shared
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from distoi import InputError, load_image
from distoi.rasters import originals
from distoi.rasters.models import MODELS
from distoi.rasters.pixels import resample

PIXELS = np.array([[0, 10, 25], [40, 200, 5]])
WRITERS = {
    "a.FITS": lambda path: fits.writeto(path, PIXELS[None].astype(float)),
    "a.fits.gz": lambda path: fits.writeto(path, PIXELS.astype(np.int16)),
    "a.mat": lambda path: scipy.io.savemat(path, {"sky": PIXELS, "scale": 2}),
    "a.npy": lambda path: np.save(path, PIXELS),
    "a.png": lambda path: Image.fromarray(PIXELS.astype(np.uint8)).convert("RGB").save(path),
    "b.png": lambda path: Image.fromarray(PIXELS.astype(np.uint16) * 300).save(path),
    "a.tiff": lambda path: Image.fromarray(PIXELS.astype(np.float32)).save(path),
    "a.txt": lambda path: np.savetxt(path, PIXELS),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_image(name):
    WRITERS[name](name)
    np.testing.assert_allclose(load_image(name), PIXELS / PIXELS.sum())


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("0,1,2.5\n4,20,0.5\n", "utf-8-sig"),
        ("0;1;2,5\r\n4;20;0,5\r\n", "utf-16"),
        ("0\t1\t2,5\r4\t20\t0,5", "utf-16-be"),
        ("0 1 2,5\n4 20 0,5", "ascii"),
        ("sep=;\nÉtoile 3\na;b;c\n0;1;2,5;\n;;\n4;20;0,5;\n", "cp1252"),
        ('"0","1","2,5"\n"4","20","0,5"\n', "utf-8"),
        ("# note\n0, 1, 25E-1\n\n4, 20, .5  # more\n", "utf-8"),
    ],
)
def test_tables_as_people_save_them(text, encoding):
    Path("a.csv").write_bytes(text.encode(encoding))
    np.testing.assert_allclose(load_image("a.csv"), PIXELS / PIXELS.sum())


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.txt", "", "is empty"),
        ("a.txt", "0 0\n0 0", "all zeros"),
        ("a.txt", "1 nan\n0 0", "NaN.*row 1, column 2"),
        ("a.txt", "1 -2\n0 0", "negative"),
        ("a.txt", "1 2\n3", "line 2: 1 values"),
        ("a.txt", "1 2\n3 x", "line 2: 'x' is not a number"),
        ("a.csv", "1,234;7\n3;5", "decimals or thousands"),
        ("a.csv", "#DIV/0!,2\n3,4\n5,6", "'#DIV/0!' is not a number"),
        ("a.fits", "not fits", "cannot be read"),
        ("a.npy", "not numpy", "cannot be read"),
        ("a.doc", "1 2\n3 4", "not a known kind"),
    ],
)
def test_unusable_files_are_named_with_the_cause(name, content, words):
    Path(name).write_text(content)
    with pytest.raises(InputError, match=f"{name}.*{words}"):
        load_image(name)


@given(st.tuples(*[st.integers(2, 9)] * 4))
def test_resampling_equals_splitting_and_summing_pixels(sides):
    a, b, c, d = sides
    image = np.random.default_rng(0).random((a, b))
    fine = np.kron(image, np.ones((c, d))) / (c * d)
    np.testing.assert_allclose(resample(image, (c, d)), fine.reshape(c, a, d, b).sum(axis=(1, 3)))


@pytest.mark.parametrize("name", MODELS)
def test_a_model_is_the_same_object_at_any_size(name):
    small, large = load_image(name.upper(), "9x14"), load_image(name, (90, 140))
    assert small.min() >= 0
    assert small.sum() == pytest.approx(1)
    np.testing.assert_allclose(resample(large, (9, 14)), small, atol=0.02 * small.max())


def test_spikes_are_drawn_anew_for_each_seed():
    first, again, other = (load_image("spikes:32", 16, seed) for seed in (0, 0, 1))
    assert np.count_nonzero(first) == np.count_nonzero(other) == 32
    assert np.array_equal(first, again)
    assert not np.array_equal(first > 0, other > 0)


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    """A loopback server that stands in for the authors' repository."""
    served = tmp_path / "served"
    served.mkdir()
    scipy.io.savemat(served / "m.mat", {"x": PIXELS})
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=served)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        checksum = hashlib.sha256((served / "m.mat").read_bytes()).hexdigest()
        monkeypatch.setattr(originals, "SOURCE", f"http://127.0.0.1:{server.server_port}/")
        monkeypatch.setitem(originals.ORIGINALS, "paper_m51", ("m.mat", checksum))
        monkeypatch.setenv("DISTOI_IMAGES", str(tmp_path / "kept"))
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        yield served / "m.mat"
        server.shutdown()


def test_an_original_is_fetched_once(mirror):
    fetched = load_image("paper_m51")
    mirror.unlink()
    np.testing.assert_allclose([fetched, load_image("paper_m51")], [PIXELS / PIXELS.sum()] * 2)


@pytest.mark.parametrize("fault", [Path.unlink, lambda path: path.write_bytes(b"tampered")])
def test_a_failed_fetch_says_what_to_download_and_where_to_put_it(mirror, fault):
    fault(mirror)
    with pytest.raises(InputError, match=r"Download http.*m\.mat and put it in .*kept"):
        load_image("paper_m51")


@needs_shared
@pytest.mark.parametrize("name", originals.ORIGINALS)
def test_the_real_originals_match_their_checksums(name, monkeypatch):
    monkeypatch.setenv("DISTOI_IMAGES", str(SHARED / "images"))
    assert load_image(name).shape == (16, 16)
