"""Skies that change, from the data to the files. The data are the benchmark's direct sums."""

import json

import numpy as np
import pytest
from astropy.io import fits
from common import call
from epochs import ELEMENTS, FRINGE, campaign, place_on, spot_errors
from models import points_of
from orbitize.read_input import read_file
from PIL import Image
from rivals import measure
from skies import QUICKLY

import distoi
from distoi.oifits.write import to_hdus

DAYS = [0, 1, 3, 7, 12, 20, 33]
ORBIT = dict(zip(ELEMENTS, (17.3, 4 * FRINGE, 0.45, 125, 70, 120, 60003.1), strict=True))
BY_EPOCH = {"epochs": True, "samples": 0, "quiet": True, "workers": 1}


def star(flux=1, fringes=0.3):
    disc = {"diameter": FRINGE * fringes, "limb_darkening": 0.3, "axis_ratio": 1, "major_axis_angle": 0}
    return points_of("star", disc | {"flux": flux})


def pair(orbit=ORBIT, flux=0.15):
    first = star(1 - flux)
    return lambda mjd: np.vstack([first, [flux, *place_on(orbit, mjd), 0]])


def observed(points_at, days=DAYS, apertures=5, exposures=1, miscalibration=0):
    return campaign(days, apertures, exposures, points_at, miscalibration, np.random.default_rng(3))


def findings_of(found):
    return {one["cause"]: one["text"] for one in found.summary()["findings"]}


@pytest.fixture(scope="module")
def binary():
    return distoi.image(observed(pair(), miscalibration=1), **BY_EPOCH | {"samples": "auto"})


def test_an_eccentric_orbit_is_found_with_its_places_and_one_flux_ratio(binary):
    summary = binary.summary()
    assert summary["verdict"] == "good" and not summary["orbit"]["rival_periods"]
    for name, true in ORBIT.items():
        assert abs(summary["orbit"][name] - true) < 4 * summary["orbit"][f"{name}_error"] < 0.05 * true, name
    companions = [one["components"][1] for one in summary["epochs"]]
    for epoch, found in zip(summary["epochs"], companions, strict=True):
        assert (found["east"], found["north"]) == pytest.approx(place_on(ORBIT, epoch["mjd"]), abs=0.03)
    assert [one["flux"] for one in companions] == pytest.approx([companions[0]["flux"]] * len(DAYS), rel=1e-9)
    assert companions[0]["flux"] == pytest.approx(0.15, abs=0.004)
    assert "cannot tell which node is ascending" in repr(binary)


def test_python_gets_a_time_dimension_and_a_sky_that_predicts_each_epoch(binary):
    epochs = binary.epochs
    assert epochs["image"].dims == epochs["error"].dims == ("time", "north", "east")
    assert str(epochs["time"].values[0]).startswith("2023-02-25") and list(epochs["kind"]) == ["star", "companion"]
    assert epochs["image"].sum(["north", "east"]).values == pytest.approx(1, abs=0.01)
    for mjd, east in zip(epochs["mjd"].values, epochs["east_offset"].values[:, 1], strict=True):
        points = pair()(mjd)
        assert east == pytest.approx(points[-1, 1], abs=0.03)
        true = points[:, 0] @ np.exp(-2j * np.pi * points[:, 1:3] @ (0.2, -0.3))
        assert binary.sky.visibility(0.2, -0.3, 1.65e-6, mjd) == pytest.approx(true, abs=0.02)


def test_the_fits_file_has_each_epoch_and_the_orbit(binary):
    binary.save("pair.fits")
    with fits.open("pair.fits") as hdus:
        assert hdus["ORBIT"].data["PERIOD"][0] == binary.summary()["orbit"]["period"]
        assert hdus["EPOCH_COMPONENTS"].data["EPOCH"].tolist() == np.repeat(range(1, 8), 2).tolist()
        points = hdus["POINTS"].data
        for number, row in enumerate(hdus["EPOCHS"].data):
            assert np.array_equal(hdus["EPOCH", number + 1].data, binary.epochs["image"][number])
            own = points[(abs(points["MJD"] - row["MJD"]) < 0.3) & (points["KIND"] == "VIS2") & points["USED"]]
            assert np.mean(((own["VALUE"] - own["MODEL"]) / own["ERROR"]) ** 2) == pytest.approx(row["CHI2_VIS2"])


def test_orbitize_loads_the_astrometry(binary):
    for _ in range(2):  # it may replace its own file
        binary.save_astrometry("places.csv")
    table, epochs = read_file("places.csv"), binary.epochs.isel(component=1)
    assert set(table["quant_type"]) == {"radec"} and set(table["object"]) == {1}
    names = {"epoch": "mjd", "quant1": "east_offset", "quant2": "north_offset", "quant1_err": "east_offset_error"}
    for theirs, ours in names.items():
        assert list(table[theirs]) == pytest.approx(epochs[ours].values, rel=1e-6)
    assert 0 < np.abs(table["quant12_corr"]).max() < 1


def test_the_movie_has_a_frame_for_each_epoch(binary):
    binary.save_movie("pair.gif")
    assert Image.open("pair.gif").n_frames == len(DAYS)


@pytest.mark.slow
def test_too_few_epochs_give_places_and_no_orbit():
    found = distoi.image(observed(pair(), DAYS[:3]), **BY_EPOCH)
    assert found.summary()["orbit"] is None and "takes 5 epochs, and there are 3" in findings_of(found)["orbit"]
    assert float(found.epochs["north_offset"][2, 1]) == pytest.approx(
        place_on(ORBIT, found.epochs["mjd"][2])[1], abs=0.03
    )


@pytest.mark.slow
def test_nights_at_even_intervals_leave_rival_periods():
    data = observed(pair(), 5 * np.arange(6))
    for points in (data.vis2, data.t3):
        first = np.unique(points["mjd"])
        points["mjd"] = (first[0] + 5 * np.arange(6))[np.searchsorted(first, points["mjd"])]
    measure(data, pair(), 0, np.random.default_rng(0))
    found = distoi.image(data, **BY_EPOCH)
    orbit = found.summary()["orbit"]
    assert found.verdict == "doubtful" and "Other periods" in findings_of(found)["ambiguous"]
    assert orbit["period"] == pytest.approx(17.3, abs=0.02)
    assert min(abs(one - 1 / (1 / 5 - 1 / 17.3)) for one in orbit["rival_periods"]) < 0.02


@pytest.mark.accuracy
def test_a_short_arc_gives_no_elements():
    found = distoi.image(observed(pair(ORBIT | {"period": 900, "periastron_time": 60300})), **BY_EPOCH)
    assert found.summary()["orbit"] is None and "too little of an orbit" in findings_of(found)["orbit"]


@pytest.mark.accuracy
def test_a_pair_that_moves_by_fringes_within_each_night_gets_its_orbit():
    orbit = ORBIT | {"period": 1.14, "semi_major_axis": 1.5 * FRINGE, "eccentricity": 0}
    found = distoi.image(observed(pair(orbit, 0.4), exposures=8), **BY_EPOCH).summary()
    assert found["orbit"]["period"] == pytest.approx(1.14, abs=1e-4) and found["chi2_vis2"] < 1.3
    assert found["verdict"] == "good" and len(found["epochs"]) == len(DAYS)


@pytest.mark.slow
def test_a_star_that_grows_has_a_diameter_in_each_epoch_and_is_found_out_without_the_flag():
    data = observed(lambda mjd: star(1, 0.6 + 0.4 * round(mjd - 60000.3)), [0, 1, 2], miscalibration=1)
    found = distoi.image(data, **BY_EPOCH)
    assert found.epochs["diameter"].values.ravel() == pytest.approx(FRINGE * np.array([0.6, 1, 1.4]), rel=0.04)
    assert [one["quantity"] for one in found.summary()["changing"]] == ["diameter"]
    pooled = distoi.image(data, **QUICKLY)
    assert "the star's diameter ranges from" in findings_of(pooled)["time"] and pooled.verdict != "good"
    assert "colour" not in findings_of(pooled)


@pytest.mark.slow
def test_a_faint_companion_that_the_pooled_nights_smear_out_is_found_out():
    found = distoi.image(observed(pair(flux=0.012), DAYS[2:], 6, 3), **QUICKLY)
    assert "a companion of 1.2 % moves" in findings_of(found)["time"] and found.verdict != "good"


@pytest.mark.slow
def test_a_pair_that_moves_within_its_one_night_is_found_out():
    found = distoi.image(observed(pair(ORBIT | {"period": 6}), [0], 6, 6), **QUICKLY)
    assert "within the night" in findings_of(found)["time"]
    with pytest.warns(distoi.InputWarning, match="no rows, since the sky changes"):
        found.save_astrometry("places.csv")


@pytest.mark.slow
@pytest.mark.parametrize(
    "spoilt", [lambda squares: 0.7, lambda squares: 1 - 0.06 * squares], ids=["gain", "calibrator"]
)
def test_a_badly_calibrated_night_is_no_change(spoilt):
    data = observed(lambda mjd: star(1, 0.6), DAYS[:4], exposures=2)
    squares, is_bad = np.sum(data.vis2["legs"][:, 0] ** 2, axis=1), data.vis2["mjd"] > 60005
    data.vis2["value"] *= np.where(is_bad, spoilt(squares / squares.max()), 1)
    assert "time" not in findings_of(distoi.image(data, **QUICKLY))


@pytest.mark.slow
def test_another_size_in_another_band_is_no_change():
    data = observed(lambda mjd: star(1, 1 if mjd < 60002 else 1.25), DAYS[:4], exposures=2)
    assert "time" in findings_of(distoi.image(data, **QUICKLY))
    for points in (data.vis2, data.t3):
        for name in ("wavelength", "legs"):
            points[name][points["mjd"] > 60002] *= 2.2 / 1.65
    assert "time" not in findings_of(distoi.image(data, **QUICKLY))


@pytest.mark.slow
@pytest.mark.parametrize(("night", "is_noise"), [(0, False), (3, True)])
def test_one_spoilt_night_costs_no_orbit(night, is_noise):
    data, rng = observed(pair()), np.random.default_rng(0)
    for points, high in ((data.vis2, 1), (data.t3, 180)):
        own = np.abs(points["mjd"] - 60000.3 - DAYS[night]) < 0.4
        if is_noise:
            points["value"][own] = rng.uniform(0, high, own.sum())
        elif points is data.vis2:
            points["value"][own] *= np.repeat(rng.uniform(0.3, 1.3, 10), 6)
    found = distoi.image(data, model="star+companion", **BY_EPOCH)
    assert found.summary()["orbit"]["period"] == pytest.approx(17.3, abs=0.01)
    is_faulted = (found.epochs["verdict"] != "good") | (found.epochs["share_used"] < 0.9)
    assert np.flatnonzero(is_faulted).tolist() == [night]


@pytest.mark.slow
def test_a_companion_that_moves_and_brightens_has_both_free():
    found = distoi.image(observed(lambda mjd: pair(flux=0.1 + (mjd - 60000.3) / 15)(mjd), DAYS[:3]), **BY_EPOCH)
    assert found.epochs["flux"].values[:, 1] == pytest.approx(0.1 + (found.epochs["mjd"] - 60000.3) / 15, abs=0.005)


@pytest.mark.slow
def test_an_epoch_without_its_companion_gives_no_astrometry():
    data = observed(lambda mjd: star() if 60002 < mjd < 60005 else pair(flux=0.03 + mjd % 60000 / 70)(mjd), DAYS[:4])
    found = distoi.image(data, **BY_EPOCH)
    assert "not detected in 1 epoch" in findings_of(found)["coverage"] and found.verdict == "doubtful"
    found.save_astrometry("places.csv")
    assert np.rint(read_file("places.csv")["epoch"] - 60000.3).tolist() == [0, 1, 7]


def test_a_star_that_turns_is_said_to_change_its_angle():
    def turning(mjd):
        tilt = {"axis_ratio": 1.4, "major_axis_angle": 20 + 15 * round(mjd - 60000.3)}
        return points_of("star", {"flux": 1, "diameter": FRINGE, "limb_darkening": 0.3} | tilt)

    found = distoi.image(observed(turning, [0, 1, 2], 6), extended=False, **BY_EPOCH)
    assert found.epochs["major_axis_angle"].values.ravel() == pytest.approx([20, 35, 50], abs=2)
    assert repr(found).count("major axis angle 35.") + repr(found).count("major axis angle 34.") == 1


@pytest.mark.slow
def test_a_steady_pair_gives_one_sky_and_one_row_of_astrometry():
    found = distoi.image(observed(lambda mjd: pair()(60000), DAYS[:3], miscalibration=1), **BY_EPOCH)
    assert found.summary()["changing"] == [] and float(found.epochs["image"].std("time").max()) < 1e-12
    found.save_astrometry("places.csv")
    assert len(read_file("places.csv")) == 1


def test_a_single_epoch_and_julian_dates_are_told_of():
    data = observed(lambda mjd: star(), [0])
    hdus = to_hdus(data)
    for name in ("OI_VIS2", "OI_T3"):
        hdus[name].data["MJD"] += 2400000.5
    hdus.writeto("one.oifits")
    with pytest.warns(distoi.InputWarning, match="Julian dates"):
        found = distoi.image("one.oifits", **BY_EPOCH)
    assert "one epoch" in findings_of(found)["settings"] and 60000 < float(found.epochs["mjd"][0]) < 60001


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--epochs --cube", "cannot also be imaged by epoch"),
        ("--epochs --method map", "Give the method auto"),
        ("--epochs --bootstrap 3", "Leave bootstrap out"),
        ("--epochs --no-automatic", "Leave automatic on"),
        ("--epochs-by 2", "give night, file"),
        ("--movie a.gif", "Give --epochs too"),
        ("--epochs --movie a.mp4", "must end in .gif"),
        ("--astrometry mine.csv", "distoi did not write it"),
    ],
)
def test_what_cannot_be_done_is_refused_before_the_work(flags, said, capsys, tmp_path):
    to_hdus(observed(lambda mjd: star(), [0])).writeto("one.oifits")
    (tmp_path / "mine.csv").write_text("epoch,object\n")
    code, _, error = call(capsys, "image", "one.oifits", "--output", "a.fits", *flags.split())
    assert code and said in error and not (tmp_path / "a.fits").exists()


def test_a_users_function_keeps_its_own_option_epochs():
    def solve(data, epochs=1):
        return distoi.Result(np.ones(data.shape), details={"seen": epochs})

    data = observed(lambda mjd: star(), [0])
    assert distoi.image(data, method=solve, epochs=7, size=8, fov=8, samples=0, quiet=True).details["seen"] == 7


def test_simulate_observes_an_orbit(capsys):
    words = ",".join(f"{name}={value}" for name, value in ORBIT.items()) + ",flux=0.3"
    assert not call(capsys, "simulate", "--orbit", words, "--nights", "0,2,9", "--noise", "0", "--output", "a.oifits")[
        0
    ]
    vis2 = distoi.read_oifits("a.oifits").vis2
    places = np.array([place_on(ORBIT, mjd) for mjd in vis2["mjd"]])
    cycles = np.sum(places * vis2["legs"][:, 0], axis=1) / vis2["wavelength"] * np.radians(1 / 3600e3)
    assert vis2["value"] == pytest.approx(np.abs(0.7 + 0.3 * np.exp(2j * np.pi * cycles)) ** 2, abs=1e-4)
    assert np.unique(vis2["mjd"] // 1).tolist() == [60000, 60002, 60009]


def test_simulate_observes_one_image_a_night(capsys):
    def simulated(*images):
        assert not call(capsys, "simulate", *images, "--size", "16", "--noise", "0", "--output", "a.oifits")[0]
        return np.sort(distoi.read_oifits("a.oifits").t3, order=["mjd", "stations", "wavelength"])["value"]

    assert simulated("m51", "eta_carinae") == pytest.approx(
        np.append(simulated("m51"), simulated("eta_carinae")), abs=0.01
    )


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("", "nothing to observe"),
        ("--orbit period=3", "'semi_major_axis' is missing"),
        ("--orbit period=3,semi_major_axis=2,ecc=0.1", "unknown setting 'ecc'"),
        ("--orbit period", "is not NAME=NUMBER"),
        ("m51 --nights 0,0.1", "would overlap"),
        ("m51 --nights monday", "numbers of days"),
        ("m51 m51 --nights 0,1,2", "has 3 nights for 2 images"),
        ("m51 --orbit period=3,semi_major_axis=2,star_diameter=1", "Leave star_diameter out"),
        ("m51 m51 --cube", "in one colour"),
    ],
)
def test_simulate_refuses_what_is_no_series(words, said, capsys):
    code, _, error = call(capsys, "simulate", *words.split(), "--output", "a.oifits")
    assert code and said in error


@pytest.mark.accuracy
def test_moving_spots_are_imaged_better_together_than_night_by_night_or_as_one():
    joint, alone, as_one, coverage = spot_errors(0)
    assert joint < alone < as_one and coverage > 0.85


@pytest.mark.slow
def test_a_sweep_images_by_epoch_beside_the_trials_that_its_store_had(client, capsys):
    to_hdus(observed(pair(), DAYS[:3])).writeto("few.oifits")
    to_hdus(observed(pair())).writeto("many.oifits")
    sweep = {"method": "auto", "samples": 0, "extended": False}
    where = {"output": "a.zarr", "client": client, "quiet": True}
    before = distoi.submit({"sweep": sweep | {"data": "few.oifits"}}, **where).load()
    assert "epoch" not in before.dims and "time" in before["findings"].item()
    distoi.submit({"sweep": sweep | {"data": "few.oifits", "epochs": [False, True]}}, **where)
    results = distoi.submit({"sweep": sweep | {"data": "many.oifits", "epochs": True}}, **where).squeeze()
    few, many = (results.sel(data=name, epochs=True) for name in ("few.oifits", "many.oifits"))
    assert results["seconds"].sel(data="few.oifits", epochs=False) == before["seconds"].item()
    assert (int(few["epoch_mjd"].count()), int(many["epoch_mjd"].count())) == (3, 7) and few["orbit_period"].isnull()
    assert (
        float(many["orbit_period"]) == pytest.approx(17.3, abs=0.01) and len(json.loads(many["epoch_fits"].item())) == 7
    )
    assert many["epoch_images"].sum(["y", "x"]).values == pytest.approx(1, abs=0.01)
    for name in ("a.fits", "a.csv", "a.nc"):
        assert not call(capsys, "export", "a.zarr", "--output", name)[0]
    assert sum(one.name.startswith("EPOCH") for one in fits.open("a.fits")) == 10
    assert not call(capsys, "report", "a.zarr", "--output", "a.html")[0]
