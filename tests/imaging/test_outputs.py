"""What `distoi image` prints and writes about components."""

import json
import re

import numpy as np
import pytest
from astropy.io import fits
from common import call
from skies import MAS, QUICKLY, binary_in, observed_sky, ring

import distoi
from distoi.oifits.write import to_hdus
from distoi.report.sky_view import colour_scale, convolved


def test_the_terminal_the_json_and_the_file_tell_one_story(capsys):
    data = observed_sky([(0.8, 0, 0), (0.2, -3, 4)])
    data.vis2["value"][10] = 0.01
    to_hdus(data).writeto("pair.oifits")
    status, out, log = call(capsys, "image", "pair.oifits", "--output", "a.fits", "--json", "--bootstrap", 4)
    summary = json.loads(out, parse_constant=pytest.fail)
    companion = summary["components"][1]
    assert status == 0 and "Looking for components" in log and "on 524 of 525 points" in log
    quoted = re.search(r"Companion: ([\d.]+) ± [\d.]+ % .* separation ([\d.]+) ± .* angle ([\d.]+) ± ", log).groups()
    assert list(map(float, quoted)) == pytest.approx([100 * companion["flux"], 5, 323.13], abs=0.05)
    assert binary_in("a.fits", 1) == pytest.approx((5, 323.13, 0.25), abs=0.05)
    with fits.open("a.fits") as hdus:
        header, points = hdus[0].header, hdus["POINTS"].data
        assert (header["VERDICT"], header["NVIS2"], header["DATE-OBS"][:13]) == ("good", 224, "2023-02-25T03")
        assert hdus["COMPONENTS"].data["EAST"][1] == companion["east"] and not hdus["EXTENDED"].data.any()
        assert 0 < hdus["STDDEV"].data.max() < 0.05 * hdus["MEAN"].data.max()
        row, column = np.unravel_index(hdus[0].data.argmax(), hdus[0].data.shape)
        star = (
            3600e3
            * (np.array([column, row]) + 1 - (header["CRPIX1"], header["CRPIX2"]))
            * (header["CDELT1"], header["CDELT2"])
        )
        assert star == pytest.approx([header["EAST0"], header["NORTH0"]])

        vis2 = points[points["KIND"] == "VIS2"]
        cycles = MAS * (vis2["U1COORD"] * companion["east"] + vis2["V1COORD"] * companion["north"]) / vis2["EFF_WAVE"]
        fringe = np.exp(-2j * np.pi * cycles) * np.sinc(cycles * data.vis2["bandwidth"][0] * 1.5e-6 / vis2["EFF_WAVE"])
        np.testing.assert_allclose(vis2["MODEL"], np.abs(1 + companion["flux"] * (fringe - 1)) ** 2, atol=1e-5)
        squares = ((vis2["VALUE"] - vis2["MODEL"]) / vis2["ERROR"])[vis2["USED"]] ** 2
        assert squares.mean() == pytest.approx(summary["chi2_vis2"]) and len(squares) == len(vis2) - 1


def test_the_picture_hides_no_point_and_zooms_to_the_source():
    data = observed_sky([(0.6, 0, 0, -4), *ring(0.4)])
    data.vis2["value"][3], data.vis2["mjd"][150:] = 7, 60_010
    found = distoi.image(data, star_flux=0.6, fov=20, size=64, companions=0, **QUICKLY)
    figure = found.figure(colour_by="night", stretch="log", convolve=0.5)
    by_label = {axes.get_ylabel(): axes for axes in reversed(figure.axes)}
    assert 3.2 < np.ptp(by_label["North (mas)"].get_xlim()) < 10
    assert by_label["V²"].get_ylim()[1] > 7 and by_label["residual (σ)"].get_ylim()[1] > 600
    assert sum(len(line.get_xdata()) for line in by_label["residual (σ)"].lines) == 225
    assert [label.get_text() for label in by_label["night"].get_yticklabels()] == ["2023-02-25", "2023-03-07"]
    assert "verdict: good" in [text.get_text() for text in figure.texts]


def test_the_scale_is_steep_for_a_face_and_ignores_a_knot():
    radii = np.hypot(*np.mgrid[-30:31, -30:31])
    face, knotted = (radii < 20) * (1 + 0.15 * (radii < 5)), 1.0 * (np.abs(radii - 20) < 3)
    knotted[30, 33] = 60
    assert colour_scale(face)(1.15) - colour_scale(face)(1.0) > 0.3 and colour_scale(knotted)(1.0) > 0.5


def test_the_beam_is_convolved_at_its_position_angle():
    point = np.zeros((41, 41))
    point[20, 20] = 1
    beam = convolved(point, 1, 12, 4, 45)
    # North-East is up and to the left, where the columns begin.
    assert beam[24, 16] == pytest.approx(beam[20, 20] * 0.5 ** (32 / 36), rel=1e-3) and beam[24, 24] < 0.01 * beam.max()


def test_simulate_smears_on_request(capsys):
    image = np.zeros((21, 21))
    image[10, 10], image[10, 1] = 0.7, 0.3
    np.savetxt("pair.txt", image)
    call(capsys, "simulate", "pair.txt", "--output", "a.oifits", "--fov", 42, "--noise", 0, "--smearing")
    made = distoi.read_oifits("a.oifits")
    literal, sharp = (observed_sky([(0.7, 0, 0), (0.3, 18, 0)], array=made, is_smeared=flag) for flag in (True, False))
    assert (
        np.std(made.vis2["value"] - literal.vis2["value"])
        < 0.011
        < 0.03
        < np.std(made.vis2["value"] - sharp.vis2["value"])
    )


def test_a_log_gets_a_line_now_and_then(binary, capsys, monkeypatch):
    monkeypatch.setattr("distoi.api.image._SECONDS_BETWEEN_LINES", 0.01)
    distoi.image(binary, method="map", size=24, fov=6)
    assert re.search(r"(?m)^  [\d,]+ steps in 1 s$", capsys.readouterr().out)
