"""The constants that were tuned by experiment, each with what it was chosen on.

"The problems" are the 82 at 16×16 that the paper's authors' code solved, and the images of sweeps/robustness.toml.
"The scenes" are five observed data sets with a true image, and six simulated ones. "The public files" are those
of the Performance page, which has the scores on all three. A change here changes results: measure it on them.
The scale and the floor of each prior are part of its definition in priors.py.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from distoi.measurements.interface import Measurements


class Stop(NamedTuple):
    """A fit ends when ten steps gain less than this share of the objective, or after so many steps."""

    tolerance: float
    max_iterations: int


@dataclass(frozen=True)
class Tuning:
    """What differs between the paper's grid and the real sky. The solvers read this, and never ask which they have."""

    #: The search's (prior, weight), from the first rough fit of a start to the last.
    search_stages: tuple[tuple[str, float], ...]
    #: Whether the search begins with coarse pixels in a small field. The data must then be `Regriddable`.
    grows_field: bool
    #: Whether some starts first fit the triple products, whose misfit has no wrapping phases.
    eases_by_products: bool
    #: The priors that `auto` tries, with their odds before any validation.
    prior_odds: Mapping[str, float]
    #: Up to so many pixels `auto` also tries a field of point sources, and above it these priors.
    most_point_source_pixels: int
    large_image_odds: Mapping[str, float]
    #: A rise of this much in the held-out χ², counted over groups, costs a candidate a factor e.
    #: A likelihood would say 2, but scores are noisy, and most of all where a group is a single point.
    temperature: float
    #: Whether images are aligned without blurring them, as features of one pixel need.
    aligns_sharply: bool
    #: AM's inner steps start at this number, and grow with the image.
    least_inner_steps: int


#: Of AM. Set by hand, and checked by benchmarks/solvers.py up to 128×128.
MOST_INNER_STEPS = 64

# Chosen on the problems. Their images are resolved down to a few pixels, and hold centred objects.
GRID = Tuning(
    search_stages=(("compact_smoothness", 1000), ("compact_smoothness", 100), ("compact_smoothness", 30)),
    grows_field=False,
    eases_by_products=False,
    prior_odds={"compact_smoothness": 0.5, "compact_tv": 1.0, "log_curvature": 0.3, "root_tv": 0.1},
    most_point_source_pixels=600,  # a step costs N·(measured frequencies)²
    large_image_odds={"sparsity": 0.01},
    temperature=10.0,
    aligns_sharply=True,
    least_inner_steps=8,
)
# Chosen on the scenes. They are sampled far more finely, and their brightness and their errors span decades.
SKY = Tuning(
    search_stages=(("smoothness", 1000), ("smoothness", 100), ("root_tv", 30)),
    grows_field=True,
    eases_by_products=True,
    prior_odds={"log_tv": 1.0, "log_curvature": 1.0, "root_tv": 1.0, "log_smoothness": 0.3, "tv": 0.3},
    most_point_source_pixels=0,
    large_image_odds={},
    temperature=3.5,
    aligns_sharply=False,
    least_inner_steps=MOST_INNER_STEPS,
)


def tuning_for(data: Measurements) -> Tuning:
    return GRID if data.kind.is_on_grid else SKY


class Start:
    """Set by hand, and in force in all the measurements."""

    #: The flux that a fit spreads over its start, since a pixel at exactly zero could never come back.
    REVIVAL = 1e-3


class Search:
    """Finding the basin. The starts were chosen on the problems and the scenes, and the rest on the scenes."""

    #: Of the first starts, as fractions of the field. Further ones are random.
    START_WIDTHS = (0.12, 0.25, 0.05)
    ROUGH_STOP, EASING_STOP = Stop(1e-2, 100), Stop(1e-3, 500)
    #: The emphasis of the phases in the first fit of a start that mutes them.
    MUTED_PHASES = 0.01
    #: The fewest pixels to a fringe that any fit has, and the starts that a search takes unless it is told.
    PIXELS_PER_FRINGE, RESTARTS = 3, 6
    #: Fields grow by this factor from about this side. The first may be larger by this part of a step.
    SMALLEST_SIDE, GROWTH, SPARED_STEP = 12, 1.5, 0.2
    #: With a χ² per point below this the basin is found, and a larger field needs no new starts.
    FOUND_CHI2 = 1.6
    #: Sparse coverage lets ghost copies in a larger field fit a little better. A new start must do much better.
    CLEAR_GAIN = 0.75
    #: Another basin is a rival if its objective is at most this many times as high.
    RIVAL = 1.2
    #: The deviation, in fringes, of the blur that a given start gets.
    FORGETTING = 0.12


class Weights:
    """The path from a strong weight to weak ones, in `map` and `auto`. Chosen on the problems and the scenes."""

    STRONGEST, STEP, MOST_STEPS = 30.0, 10**0.5, 12
    STOP = Stop(1e-3, 400)
    #: A score must fall to this share of the best to count as better.
    BETTER = 0.999
    #: The final path skips a weight that is within this factor of its end.
    NEARLY = 1.5
    #: Held-out squared residuals beyond this count only by their logarithm, so that a few wild points cannot decide.
    OUTLIER = 4.0
    #: Folds are fitted with at most this many pixels a side, unless that gives fewer than this many to a fringe.
    VALIDATED_SIDE, VALIDATED_PER_FRINGE = 64, 4


class Averaging:
    """Of `auto`'s candidates. Chosen on the problems and the scenes."""

    LEAST_SHARE = 0.05
    #: A blend is refused if its χ² is more than this times that of its worse part.
    WORSE_FIT = 1.05


class PointSources:
    """When `auto` takes an image for point sources. Chosen on the problems, where it must spare compact objects."""

    #: Only an image that wants less smoothing than this can be a field of point sources.
    MOST_WEIGHT = 0.5
    #: If the evidence then lights few of the pixels that the object spans, that is a surer sign than any score.
    SPARSE_FILLING, SPARSE_ODDS, CROWDED_ODDS = 0.62, 100.0, 0.5
    #: The numbers of sources tried fall from a third of the pixels in so many steps of this factor.
    COUNTS, COUNT_STEP = 7, 1.45
    #: They end once the log evidence is this far below its peak. That moved none of 51 images by 0.01 dB.
    PAST_PEAK = 10.0
    #: Of expectation propagation.
    STEPS = 30
    #: A pixel's chance of holding a source follows the envelope times this, within these bounds.
    CROWDING, CHANCES = 1.2, (1e-4, 0.95)


class FieldChoice:
    """Choosing the field and the pixels for observations. Set by hand, and checked on the public files."""

    #: The widest field tried spans this many of the coarsest fringes, within these bounds in coarse pixels.
    REACH, TRIAL_SIDES = 3, (27, 140)
    #: No chosen field is wider. That is the widest one tried, with its margin.
    WIDEST_FRINGES = 61
    #: A bare sky is drawn with this many fringes of dark sky round it. An image's field is widened to take in a
    #: companion, up to this many times.
    DARK_FRINGES, MOST_WIDENING = 2, 3
    PIXELS_PER_FRINGE, SMALLEST_SIDE, USUAL_LARGEST_SIDE = 8, 48, 128
    #: With a star taken out, what is left is often a thin ring.
    SMALLEST_SIDE_WITH_STAR = 64


class Verdict:
    """When an image is not to be trusted. Set by hand, and checked on the public files."""

    #: Up to the first nothing needs explaining. Past the second a fit is poor, unless the errors are to blame.
    FAIR_CHI2, POOR_CHI2 = 1.5, 2.0
    #: Errors past this many times those of a poor calibration are doubted. A wrong image of a ring left 1.6.
    WORST_CALIBRATION = 1.25
    #: A change with colour within this share of a poor calibration is not the source's. GRAVITY leaves 0.25 on o Leo.
    GOOD_CALIBRATION = 0.33
    #: Errors are called too small from this factor on.
    NOTABLE_SCALE = 1.2
    #: With this many channels in a row, their scatter is a measure of the errors.
    FEWEST_CHANNELS = 3
    #: The correlations that make residuals a pattern: with wavelength or the nearest baseline, and with the next
    #: channel. A residual counts for at most so many errors in them.
    TREND, SMOOTHNESS, WILD = 0.35, 0.6, 30
    #: An image needs at least this many distinct baselines, and at most this share of its points set aside.
    FEWEST_BASELINES, MOST_SET_ASIDE = 12, 0.2
    #: A companion is told of where the field of view lets in less than this share, and doubted where it stops as much.
    DIMMED = 0.9
    #: A sky without an image needs this many points for each number that is fitted.
    POINTS_PER_PARAMETER = 3
    #: The samples disagree about the shape if this share of them are unlike the image.
    UNLIKE_SHARE = 0.2
