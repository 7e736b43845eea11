"""The constants of the noise, the fit and the search.

They were chosen on the real stars of the Performance page, on simulated data with a true image, and on the random
skies of benchmarks/components.py. A change here changes results: measure it on all three. A "gain" is a fall in
−2 log of the posterior, and a "fringe" is λ/B at the longest baseline.
"""

from distoi.regularisation.tuning import Stop


class Faults:
    """The noise."""

    #: In deviations. Up to the first an error is Gaussian. Past the second a row is faulty, past the third a point.
    CORE, TRIMMED, WILD = 3.0, 4.0, 5.0
    #: A line's residuals are this many times those of the usual channel, in rows of at least so many channels.
    LINE, FEWEST_CHANNELS = 4.0, 4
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


class Score:
    """Chosen on the real snapshots and stars of the docs, and checked on other seeds of benchmarks/rivals.py."""

    #: What each component and each freed parameter must gain, and the factor on the root of the points' number.
    MARGIN, MARGIN_PER_ROOT = 10.0, 0.5
    #: What an image or a texture must gain besides.
    IMAGE_MARGIN = 20.0
    #: A haze takes up errors of calibration: each wider field gains MWC 480 about 0.05 a point, and shows nothing more.
    HAZE_PER_POINT = 0.1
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
    CELLS, AMPLITUDES = 14, (0, 0.02, 0.05, 0.12, 0.3, 1)
    #: Where the data see no texture they give only an upper limit. Samples always allow this much.
    LEAST_DRAWN = 0.12
    #: Cells are alike over this share of the source.
    CORRELATION = 0.2
    #: How often the noise is fitted anew beside it.
    ROUNDS = 2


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
    #: Sizes are drawn from this many of the finest fringes to this many of the coarsest.
    SMALLEST, LARGEST = 0.3, 2.5
    #: Any other parameter without bounds is drawn across so many of its steps.
    STEPS_ACROSS = 20


class Errors:
    """The linear model that errors and limits come from."""

    #: The image may change in so many independent ways, but not below this share of its peak.
    MOST_PIXELS, DARK = 400, 1e-3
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
    #: An image is a star's face if it differs from a disc by less than this.
    SURFACE_MISMATCH = 0.25


class Fields:
    """The growing fields that an image is sought in."""

    #: A field is judged with up to this many pixels a side, and up to twice the search's.
    FINE_SIDE = 42
    #: A background below the first share of the flux is none. The outermost pixels may hold the second.
    LEAST_FLUX, EDGE_FLUX = 0.01, 0.05
    #: No calibration makes a larger total flux, and a fit that wants it has gone astray.
    MOST_TOTAL = 1.25
    #: An image is lit where it has this share of its peak. The rest is a haze.
    LIT_SHARE = 0.05
    #: The field is this many times as wide as the one found, and this many times the reach of the lit pixels.
    MARGIN, RADII = 1.3, 2.2


class Companions:
    MOST = 3
    #: The search ends where a channel spans this many cycles of the longest baseline, or at this many fringes.
    SMEARED_CYCLES, MOST_FRINGES = 1.5, 128
    #: Its map has so many pixels to a fringe and nodes to a channel, and gives so many peaks in each octave.
    PIXELS_PER_FRINGE, NODES, PEAKS = 3.5, 4, 12
    #: With fewer frequencies a companion can pass for shared errors, so a second map is made without those.
    FEW_FREQUENCIES = 1000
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
    #: In fringes: a companion's own light, and the sky round it, which may hold at most this share of its flux.
    CORE, RING, ISOLATION = 0.75, 1.75, 0.4
    #: An image with less than this share of the flux hides no companion.
    FAINT_IMAGE = 0.15
