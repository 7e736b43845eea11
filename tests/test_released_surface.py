"""What each release offered, and must go on offering. Add to these tables; never take from them.

Only public names are used, so that this file also runs against the releases themselves.
"""

import inspect
import json
import re

import pytest
from astropy.io import fits
from common import call, write_sweep

import distoi


def since(release):
    def number(text):
        return tuple(map(int, text.split(".")))

    return pytest.mark.skipif(number(distoi.__version__) < number(release), reason=f"new in {release}")


CALLS = [
    "load_image(name, size=None, seed=0)",
    "simulate(image, ratio=0.5, isnr=30, seed=0, *, width=0.25, sampling='generic', power_share=0.25)",
    "TripleProducts(shape, triplets, values, sigma)",
    "read_oifits(paths, **selection)",
    "reconstruct(data, method='auto', *, seed=0, client=None, **options)",
    "Result(image, objective, iterations, outcome, details={})",
    "snr(image, truth, best_shift=False)",
    "submit(sweep, *, output=None, client=None, scheduler=None, workers=None, memory=None, overwrite=False,"
    " quiet=False)",
    "open_results(store)",
    pytest.param(
        "image(data, output=None, *, method='auto', bootstrap=0, seed=0, workers=None, scheduler=None, client=None,"
        " quiet=False, relative=False, cube=False, samples='auto', resolution='auto', **settings)",
        marks=since("1.1.0"),
    ),
    pytest.param("submit(sweep, *, methods=None, redo=())", marks=since("1.2.0")),
    pytest.param("merge(stores, *, output)", marks=since("1.2.0")),
    pytest.param("replay(store, /, *, methods=None, sweep=None, **coordinates)", marks=since("1.2.0")),
    pytest.param("rank(results, goal=None, *, direction=None, by=())", marks=since("1.2.0")),
]
FIGURES = "bootstrap differences gallery l_curve reconstructions sampling seconds snr validation"
SELECTION_FLAGS = "--target --instrument --band --dates --baselines --drop-baselines"
FLAGS = [
    ("", "--version --help -h"),
    ("init", "--observations"),
    ("submit", "--output --workers --memory --scheduler --dashboard --dry-run --detach --overwrite"),
    ("status", "--json"),
    ("cancel", "--help"),
    ("report", "--output"),
    ("export", "--output"),
    ("inspect", f"--json --plot {SELECTION_FLAGS}"),
    ("image", f"--output --size --fov --pixel --method --prior --weight --set --seed --scheduler {SELECTION_FLAGS}"),
    ("image", "--free-flux --star-flux --star-index --t3amp --bootstrap --vis2-floor --vis2-relative-floor"),
    ("image", "--t3phi-floor"),
    ("simulate", "--output --like --target --fov --size --noise --seed"),
    pytest.param("image", "--workers", marks=since("1.1.0")),
    pytest.param("image", "--relative", marks=since("1.1.0")),
    pytest.param("image", "--json --automatic --extended --smearing --binning --robust", marks=since("1.1.0")),
    pytest.param(
        "image", "--star-diameter --limb-darkening --background --companions --companion", marks=since("1.1.0")
    ),
    pytest.param("image", "--stretch --convolve --colour-by --shape --samples --resolution", marks=since("1.1.0")),
    pytest.param("image", "--cube --planes --tie --visamp --visphi", marks=since("1.1.0")),
    pytest.param("simulate", "--smearing --cube --visphi --band", marks=since("1.1.0")),
    pytest.param("export", "--relative", marks=since("1.1.0")),
    pytest.param("init", "--array", marks=since("1.1.0")),
    pytest.param("report", "--threshold", marks=since("1.1.0")),
    pytest.param("submit", "--redo", marks=since("1.2.0")),
    pytest.param("merge", "--output", marks=since("1.2.0")),
    pytest.param("image", "--model --epochs --epochs-by --movie --astrometry", marks=since("1.2.0")),
    pytest.param("image", "--line --rest-wavelength --even-axis", marks=since("1.2.0")),
    pytest.param("simulate", "--nights --orbit", marks=since("1.2.0")),
]

# Sweep keys, each with every one of its words or with a value that it takes.
PRIORS = """tv total_variation root_tv log_tv smoothness log_smoothness log_curvature compactness compact_smoothness
compact_tv entropy sparsity""".split()  # noqa: SIM905
SIMULATION = {
    "image": ["eta_carinae", "rapid_rotator", "m51", "spikes:3"],
    "size": [6, "6x8"],
    "isnr": [20, "none"],
    "width": 0.5,
    "sampling": ["generic", "closure"],
    "power_share": 0.1,
    "timeout": 60,
}
SELECTION = {"target": "m51", "instrument": "SIM*", "band": "1..2", "dates": "50000..", "baselines": "..300"}
SELECTION |= {"drop_baselines": "T1-T2", "vis2_floor": 0.01, "vis2_relative_floor": 0.01, "t3phi_floor": 1}
SKY = {"size": 8, "fov": 4, "pixel": 0.5, "free_flux": True, "star_flux": 0.1, "star_index": -2, "t3amp": True}
FITS_OPTIONS = {"prior": PRIORS, "weight": 1, "restarts": 1, "tolerance": 0.1, "max_iterations": 2, "folds": 2}
METHOD_OPTIONS = {
    "auto": {"folds": 2, "restarts": 1, "average": False},
    "map": FITS_OPTIONS,
    "am": FITS_OPTIONS | {"prior": "none", "inner_steps": ["auto", 2], "gamma": 1, "start": ["blob", "noise"]},
    "nm": {"lowrank": ["summation", "unfolding"], "nu": 1, "tolerance": 0.1, "max_iterations": 2, "inner_steps": 1}
    | {"extraction": ["power", "eigenvector", "sum"], "engine": "zarr", "chunk_rows": 2, "scratch": "s"}
    | {"keep_tensor": True},
}
SEARCH = """[method.map]
tolerance = {from = 0.01, to = 0.1, count = 2, scale = "linear"}
weight = {from = 1, to = 9, scale = "log"}
prior = {choices = ["tv", "entropy"]}
search = {points = 2, sampler = "random", goal = "error_of", direction = "lower", seed = 1, parallel = 1}
[metrics]
error_of = "distoi:snr"
"""
CLUSTER = {"cores": 2, "memory": "4GB", "walltime": "1-02:00", "queue": "a", "account": "b", "min_jobs": 1}
CLUSTER |= {"max_jobs": 2, "tls": True, "python": "p", "logs": "l", "directives": ["-x"], "prologue": ["true"]}

VARIABLES = """status reconstruction chi2 objective iterations outcome seconds residual tensor prior_value validation
chosen_prior chosen_weight error version"""
SIMULATED_VARIABLES = "snr snr_at_best_shift truth"
OBSERVED_VARIABLES = "chi2_vis2 chi2_t3phi chi2_t3amp flux pixel_size object ra dec"
ATTRIBUTES = "distoi_format sweep sweep_name versions plan design"
STATUS_KEYS = "total done failed pending running state reason failures rate seconds_left workers activity dashboard"
INSPECT_KEYS = "vis2 t3phi t3amp dropped targets instruments stations mjd resolution_mas largest_scale_mas"
WCS_KEYWORDS = "OBJECT RADESYS CTYPE1 CTYPE2 CUNIT1 CUNIT2 CRPIX1 CRPIX2 CRVAL1 CRVAL2 CDELT1 CDELT2"
IMAGE_CARDS = """data method seed bootstrap folds restarts average chosen_prior chosen_weight validation prior_value
chi2 flux pixel_size chi2_vis2 chi2_t3phi chi2_t3amp"""


def lacking(names, found):
    return sorted(set(names.split()) - set(found))


def table(name, keys):
    return "\n".join([f"[{name}]", *(f"{key} = {json.dumps(value)}" for key, value in keys.items()), ""])


@pytest.mark.parametrize("promised", CALLS, ids=lambda text: text.partition("(")[0])
def test_functions_take_their_arguments_in_their_places_with_their_defaults(promised):
    name, scope = promised.partition("(")[0], {}
    exec(f"def {promised}: pass", scope)
    assert name in distoi.__all__
    now = inspect.signature(getattr(distoi, name)).parameters
    for place, old in enumerate(inspect.signature(scope.pop(name)).parameters.values()):
        assert now[old.name].kind == old.kind
        assert old.default in (old.empty, {}, now[old.name].default)
        assert old.kind != old.POSITIONAL_OR_KEYWORD or list(now)[place] == old.name


def test_classes_and_figures():
    assert not lacking("InputError RunError Observations figures __version__", distoi.__all__)
    assert issubclass(distoi.InputError, ValueError) and issubclass(distoi.RunError, RuntimeError)
    assert not lacking("shape triplets values sigma chi2", dir(distoi.simulate(distoi.load_image("m51", 4))))
    assert callable(distoi.Observations.summary)
    for name in FIGURES.split():
        assert next(iter(inspect.signature(getattr(distoi.figures, name)).parameters)) == "results"


@since("1.2.0")
def test_the_model():
    assert not lacking("Background Companion Gaussian Grid Image Parameter Ring Sky Source Star", distoi.model.__all__)
    of_all = "flux index east north axis_ratio major_axis_angle diameter"
    for kind, own in (("Star", "limb_darkening"), ("Ring", "width asymmetry asymmetry_angle"), ("Gaussian", "")):
        assert not lacking(f"{of_all} {own} visibility render", dir(getattr(distoi.model, kind)))


@pytest.mark.parametrize(("command", "flags"), FLAGS)
def test_flags(capsys, command, flags):
    listed = re.findall(r"(?m)^  (?:(-\w), )?(--[\w-]+)", call(capsys, *command.split(), "--help")[1])
    assert not lacking(flags, [flag for pair in listed for flag in pair])


@pytest.mark.parametrize(
    ("tables", "keys"),
    [
        ("", SIMULATION),
        *(
            (table("method.mine", {"use": name, "seed": 1, "timeout": 9} | keys), {"method": "mine"})
            for name, keys in METHOD_OPTIONS.items()
        ),
        (table("cluster", CLUSTER | {"type": "slurm", "interface": "lo"}), {}),
        (table("cluster", CLUSTER | {"type": "pbs", "host": "localhost"}), {}),
        pytest.param(
            table("cluster", {"type": "pbs", "skip_directives": ["-N"]}), {"trials_per_task": 2}, marks=since("1.1.0")
        ),
        pytest.param("", {"method": "nm", "cycles": 2, "transform": "fft", "relaxation": 1.2}, marks=since("1.1.0")),
        pytest.param(SEARCH, {"image": "spikes", "spikes": [2, 3], "method": "map"}, marks=since("1.2.0")),
    ],
    ids=range(10),
)
def test_sweep_keys(capsys, tables, keys):
    with open(write_sweep(tables, **keys), "r+") as file:
        text = file.read()
        file.seek(0)
        file.write(f'output = "here.zarr"\ntimeout = 5\n{text}')
    status, out, error = call(capsys, "submit", "sweep.toml", "--dry-run")
    assert (status, error) == (0, "") and "here.zarr" in out


def test_the_results_of_a_simulation(client, capsys):
    results = distoi.submit(write_sweep(), client=client)
    assert results.reconstruction.dims == ("image", "ratio", "seed", "method", "y", "x")
    assert not lacking(f"{VARIABLES} {SIMULATED_VARIABLES}", results.data_vars) + lacking(ATTRIBUTES, results.attrs)
    if distoi.__version__ >= "1.2":
        assert not lacking("is_copy from_run", results.data_vars) + lacking("runs own_files", results.attrs)
        columns = "rank method settings verdict score difference low high held_out trials failed"
        assert not lacking(columns, distoi.rank(results))
    assert not lacking(STATUS_KEYS, json.loads(call(capsys, "status", "results/sweep.zarr", "--json")[1]))
    call(capsys, "export", "results/sweep.zarr", "--output", "a.fits")
    assert not lacking("PRIMARY TRUTH TRIALS", [entry[1] for entry in fits.info("a.fits", output=False)])


@pytest.mark.slow
def test_the_keys_and_the_results_of_observations(client, capsys):
    call(capsys, "simulate", "m51", "--output", "a.oifits", "--size", 8)
    assert not lacking(INSPECT_KEYS, json.loads(call(capsys, "inspect", "a.oifits", "--json")[1]))
    keys = {"image": None, "ratio": None, "data": ["a.oifits"], "method": "map", "seed": 1, "bootstrap": 1, "folds": 0}
    results = distoi.submit(write_sweep(**keys, **SELECTION, **SKY), client=client)
    assert results.status.dims == ("data", "seed", "method", "bootstrap") and (results.status == 1).all()
    assert not lacking(f"{VARIABLES} {OBSERVED_VARIABLES}", results.data_vars)
    call(capsys, "export", "results/sweep.zarr", "--output", "all.fits")
    with fits.open("all.fits") as hdus:
        assert not lacking("PRIMARY TRIAL1 TRIALS", [hdu.name for hdu in hdus]) + lacking(WCS_KEYWORDS, hdus[1].header)

    flags = ("--size", 8, "--fov", 5, "--t3amp", "--bootstrap", 2, "--set", "folds=2", "--set", "restarts=1")
    assert call(capsys, "image", "a.oifits", "--output", "a.fits", *flags)[0] == 0
    with fits.open("a.fits") as hdus:
        for name in ("PRIMARY", "MEAN", "STDDEV"):
            assert not lacking(f"{WCS_KEYWORDS} BMAJ BMIN BPA", hdus[name].header)
        assert not lacking("CREATOR WAVELEN", hdus[0].header)
        cards = [key.removeprefix("DISTOI ").lower() for key in hdus[0].header if key.startswith("DISTOI ")]
        assert not lacking(" ".join([IMAGE_CARDS, *SELECTION, *SKY]), cards)


@since("1.1.0")
def test_what_came_with_the_second_release(client):
    assert not lacking("image mean stddev details warnings figure save extended verdict summary", dir(distoi.SkyImage))
    assert not lacking("blurred error samples interval flux_within contrast", dir(distoi.SkyImage))
    assert distoi.submit(write_sweep(), client=client).sel(solver="am").method == "am"
    assert not lacking("Data open_tensor InputWarning", distoi.__all__) + lacking("maps", distoi.figures.__all__)
    assert not lacking("methods", inspect.signature(distoi.submit).parameters)
    seen = []
    distoi.reconstruct(distoi.simulate([[1, 2], [3, 4]], cycles=1), lambda data: seen.append(data) or [[1, 1], [1, 1]])
    assert not lacking("shape pixel fixes_position values errors source forward misfit", dir(seen[0]))


@since("1.1.0")
def test_the_keys_and_the_results_of_an_array(client, capsys):
    call(capsys, "simulate", "m51", "--output", "a.oifits", "--size", 8)
    keys = {"ratio": None, "like": ["a.oifits"], "fov": 2, "noise": 2, "resolution": 1, "method": "map", "seed": 1}
    keys |= {"shape": "cloud", "samples": 0}
    assert not lacking("vis2_error t3phi_error nights unused files", distoi.read_oifits("a.oifits").summary())
    results = distoi.submit(write_sweep(**keys, **SELECTION), client=client)
    assert results.status.dims == ("image", "like", "seed", "method") and (results.status == 1).all()
    assert not lacking(f"{VARIABLES} {SIMULATED_VARIABLES} chi2_vis2 chi2_t3phi pixel_size blur", results.data_vars)
    assert not lacking("blurred error_map coverage error_ratio", results.data_vars)


@pytest.mark.slow
@since("1.1.0")
def test_the_keys_and_the_results_of_components(binary, client, capsys):
    sky = {"automatic": True, "star_flux": "fit", "star_diameter": 0, "limb_darkening": 0, "background": 0}
    sky |= {"companions": 1, "companion": "", "extended": False, "robust": True, "smearing": False, "binning": False}
    sky |= {"shape": "none", "samples": 2, "resolution": 1}
    results = distoi.submit(
        write_sweep(image=None, ratio=None, size=None, survey="binary.oifits", method="auto", seed=1, **sky),
        client=client,
    )
    fitted = "fitted_star_flux fitted_star_index fitted_star_diameter fitted_background"
    fitted += " companion_flux companion_east companion_north"
    names = "verdict findings components limits share_used flux_in_image origin_east origin_north companion_count"
    names += " blurred error_map blur"
    assert not lacking(f"{names} {fitted} {' '.join(f'{name}_error' for name in fitted.split())}", results.data_vars)

    summary = json.loads(call(capsys, "image", "binary.oifits", "--output", "a.fits", "--json", "--samples", 2)[1])
    keys = "resolution object verdict findings components limits chi2_vis2 chi2_t3phi chi2_t3amp share_used points_used"
    assert not lacking(
        f"{keys} flux flux_error image_flux wavelength pixel_size shape origin_east origin_north", summary
    )
    numbers = "flux east north separation position_angle diameter limb_darkening index".split()  # noqa: SIM905
    columns = " ".join(["kind", "significance", *numbers, *(f"{name}_error" for name in numbers)])
    assert not lacking(columns, summary["components"][0])
    with fits.open("a.fits") as hdus:
        assert not lacking(
            "EXTENDED COMPONENTS POINTS FINDINGS LIMITS BLURRED ERROR SAMPLES", [hdu.name for hdu in hdus]
        )
        assert not lacking("FWHM", hdus["ERROR"].header)
        assert not lacking(columns.upper(), hdus["COMPONENTS"].columns.names)
        points = "KIND INSNAME STATIONS MJD EFF_WAVE U1COORD V1COORD U2COORD V2COORD VALUE ERROR MODEL USED"
        assert not lacking(points, hdus["POINTS"].columns.names)
        cards = (
            "BUNIT VERDICT INSTRUME WAVEMIN WAVEMAX NVIS2 NT3PHI NT3AMP DATE-OBS DATE-END MJD-OBS MJD-END EAST0 NORTH0"
        )
        assert not lacking(cards, hdus[0].header)
        assert (hdus[0].header["DISTOI STAR_FLUX"], hdus[0].header["DISTOI FREE_FLUX"]) == (0, False)
