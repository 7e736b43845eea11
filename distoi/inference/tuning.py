"""The constants of the noise, the fit and the search.

They were chosen on the real stars of docs/observations.md, on simulated data with a true image, and on the random
skies of benchmarks/components.py. A change here changes results: measure it on all three. A "gain" is a fall in
−2 log of the posterior, and a "fringe" is λ/B at the longest baseline.
"""

from distoi.regularisation.tuning import Stop


class Faults:
    """The noise."""

    #: In deviations. Up to the first an error is Gaussian. Past the second a row is faulty, past the third a point.
    CORE, TRIMMED, WILD = 3.0, 4.0, 5.0
    #: A faulty row is also off by this share of V², or by so many radians.
    LEAST_OFFSET = 0.1
    #: The bulk of the rows counts as at least this share of their fitted error wide.
    NARROWEST_BULK = 0.5
    #: Fewer rows than this have no bulk to be judged against.
    FEWEST_ROWS = 8
    #: With this share of its rows faulty, a whole exposure is set aside.
    SPOILT_SHARE = 1 / 3
    #: An error that is smooth in wavelength has so many cosines along a row, the last with two cycles in the band.
    SMOOTH_WAVES = 4
    #: The gain that a scale or a shared error must bring.
    TERM_COST = 6.0
    #: In quoted errors, an exposure's gain is at least this share of a row's.
    LEAST_EXPOSURE = 0.5
    #: Stated errors hold, and have the shared ones in them, within this factor.
    COVERED = 1.5
    #: What a poor calibration can add to V², phases and amplitudes. It explains a fit whose bulk lies within it.
    CALIBRATION, BULK, BULK_DEVIATIONS = (0.15, 0.06, 0.15), 0.8, 1.6


class Restart:
    """For a sky whose noise is not plausible."""

    #: It is not if errors are scaled by more than this.
    LARGEST_SCALE = 1.3
    RESTARTS, PRIOR, ERROR_FLOORS = 9, ("root_tv", 3.0), (0.03, 0.01, 0.003)
    #: An image that reaches this χ² for each point shows that the stated errors hold.
    FAIR_CHI2 = 1.3
    #: The floor that the errors then keep.
    LAST_ERROR_FLOOR = 0.002


class Score:
    """Chosen on the real snapshots and stars of the docs, and checked on other seeds of benchmarks/rivals.py."""

    #: What each component and each freed parameter must gain, and the factor on the root of the points' number.
    MARGIN, MARGIN_PER_ROOT = 10.0, 0.5
    #: What an image or a texture must gain besides.
    IMAGE_MARGIN = 20.0
    #: A rival this near fits about as well.
    TIE = 8.0


class Trials:
    """Fitting rival skies."""

    #: The (prior, weight) and the stop of every trial image.
    PRIOR, STOP = ("root_tv", 1.0), Stop(2e-3, 300)
    #: Of a fit of the components alone, of the first fit of a start, and of the one that follows a joint fit.
    COMPONENT_STEPS, COMPONENT_TOLERANCE, FIRST_STEPS, MENDING_STEPS = 30, 1e-4, 8, 3
    #: A step over a parameter's whole reach counts as this many errors.
    DAMPING = 0.3
    #: So many starts of one move are fitted to the end, if they are within so many margins of the best.
    FINALISTS, HOPELESS = 3, 3
    #: A hopeless sky has so many turns after its first. Searching on took half the time on stellar faces.
    TURNS = 2


class Texture:
    #: A source is up to so many cells across. Each may be off by one of these shares of its light.
    CELLS, AMPLITUDES = 14, (0, 0.01, 0.03, 0.1, 0.3, 1)
    ROUNDS = 3


class Starts:
    """Starting values for named components. Chosen on skies like those of benchmarks/models.py, of other seeds."""

    #: Starts are tried on about this many V², in exposures of up to so many days, with this floor on their errors.
    POINTS, EXPOSURE, ERROR_FLOOR = 300, 0.02, 0.02
    #: The draws of all the parameters, of one or two of them, and of a place within bounds.
    DRAWS, FEW_DRAWS, PLACES = 128, 8, 1000
    #: Where that leaves a poor fit of more than so many parameters, so many more are drawn.
    FEW_UNKNOWNS, MANY_DRAWS = 4, 1024
    #: The share of the baselines in each stage, and how many of the best starts get a first fit there.
    STAGES = (0.35, 8), (0.65, 6), (1.0, 4)
    #: The diameters that a lone star is scanned at.
    DIAMETERS = 60
    #: So many outlines that match the V² join them, and so many of all go on to the phases.
    MATCHED, LEADERS = 4, 2
    #: Past this many errors a point counts only by its logarithm.
    WILD = 3.0
    #: Sizes are drawn from this many of the finest fringes to this many of the coarsest.
    SMALLEST, LARGEST = 0.3, 2.5
    #: Any other parameter without bounds is drawn across so many of its steps.
    STEPS_ACROSS = 20


class Errors:
    """The linear model that errors and limits come from."""

    #: A visibility below this is taken as this in a phase's slope.
    FAINTEST = 0.003
    #: The image may change in pixels of a third of a fringe, in so many independent ways, but not below this share of
    #: its peak.
    PIXELS_PER_FRINGE, MOST_PIXELS, DARK = 3, 400, 1e-3
    #: The pixels below this share of the peak are a haze, which may as a whole be twice as bright, or absent.
    HAZE = 0.05
    #: The error of a star's flux includes this share of the light within about a beam and a half.
    BENEATH_STAR = 0.13


class Stars:
    #: A star at break-up has an axis ratio of 1.5. Anything past this is something else.
    FLATTEST = 2.0
    #: Beside an image, a star that nearly explains the data starts with this share of its flux.
    NEARLY_ALL = 0.97
    #: A peak is tried as a star from this share of the flux on, at first with this weight of the prior.
    LEAST_PEAK, FIRST_WEIGHT = 0.05, 10
    #: A star is of another colour from this index on, and like a point up to this many fringes across.
    LEAST_INDEX, POINT_LIKE = 1.0, 0.5
    #: One of the image's colour must be this many times as bright as any other peak.
    DOMINANCE = 2
    #: An image is a star's face if it differs from a disc by less than this. The diameter's relative error then
    #: includes this share of the difference.
    SURFACE_MISMATCH, SURFACE_ERROR = 0.25, 0.13


class Fields:
    """The growing fields that an image is sought in."""

    #: The starts in each, and how many fields in a row may gain nothing.
    RESTARTS, PATIENCE = 6, 2
    #: A field is judged with up to this many pixels a side, and up to this many times the search's.
    FINE_SIDE, MOST_FINENESS = 42, 2
    #: A fit is good below this median residual, unless an edge pixel has this share of the peak.
    MEDIAN_RESIDUAL, EDGE_BRIGHTNESS = 0.7, 0.15
    #: A background or an excess of flux below this is none.
    LEAST_FLUX = 0.01
    #: For each point, the gain that a larger field must bring, and the same beside a background above `HALO`.
    GAIN_PER_POINT, HALO_GAIN_PER_POINT, HALO = 0.15, 0.05, 0.05
    #: The same for a total flux above 1.
    TOTAL_GAIN_PER_POINT = 0.7
    #: No calibration makes a larger one, and a fit that wants it has gone astray.
    MOST_TOTAL = 1.25
    #: Above this χ² per point a field this many times as wide is tried, and kept if it leaves this share of the cost.
    FAIR_CHI2, FAINT_REACH, FAINT_GAIN = 1.5, 2.25, 0.7
    #: The field is this many times as wide as the one found, and this many times the reach of the pixels that have
    #: this share of the peak.
    MARGIN, RADII, BRIGHT_SHARE = 1.3, 2.2, 0.05


class Companions:
    MOST = 3
    #: The search ends where a channel spans this many cycles of the longest baseline, or at this many fringes.
    SMEARED_CYCLES, MOST_FRINGES = 1.5, 128
    #: Its map has so many pixels to a fringe and nodes to a channel, and gives so many peaks in each octave.
    PIXELS_PER_FRINGE, NODES, PEAKS = 3.5, 4, 12
    #: Nearer than the map is of use, it tries rings of these radii in fringes.
    CLOSE_FRINGES = (0.3, 0.5, 0.75, 1.05, 1.4)
    #: Within this many fringes of the star nothing is a companion.
    NEAREST = 0.2
    #: So many places get a fit. Two are aliases if their fringes overlap so far, and tie from this share of the gain.
    TRIED, ALIKE, MAY_TIE = 5, 0.85, 0.8
    #: A bright one is started with this share of the flux.
    TWIN_FLUX = 0.4
    #: What the score charges for a faint one at the centre.
    CHARGE = 26.0
    #: No error that the noise model lacks makes the probes' variance this many times what it should be.
    MOST_EXCESS = 30
    #: The probes: rings, probes on each, and the deviation in log radius over which they are pooled.
    RINGS, ANGLES, NEIGHBOURHOOD = 20, 16, 0.7
    #: Residuals have a pattern if the probes' variance is anywhere this many times the outermost ones'.
    PATTERN = 4.0
    #: In fringes: a companion's own light, and the sky round it, which may hold at most this share of its flux.
    CORE, RING, ISOLATION = 0.75, 1.75, 0.4
    #: An image with less than this share of the flux hides no companion.
    FAINT_IMAGE = 0.15
    #: The image is lit where it has this share of its peak.
    LIT_SHARE = 0.05
