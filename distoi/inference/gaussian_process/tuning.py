"""The constants of this package.

They were chosen on 90 simulated skies behind eight arrays, and on the data sets of the Performance page. A change here
changes results: measure it there, and on benchmarks/error_maps.py, whose skies were not tuned on. Lengths are in
fringes, λ/B at the longest baseline, and a "cost" is −2 log of the evidence.
"""


class Spectra:
    #: Cycles to a fringe: the finest texture, and the finest detail of a radial profile.
    TEXTURE_BAND, PROFILE_BAND = 2.5, 5.0
    #: The priors' deviations of the log amplitude, the log knee and the power.
    LEEWAYS = (2.0, 1.5, 0.5)
    #: Modes within a factor e of wavenumber fall in so many bins.
    BINS = 12
    #: Of one update, and the most that a number changes in each.
    STEPS, LARGEST_STEP = 3, 0.5


class Shapes:
    #: The (amplitude, knee, power) at which the priors of each texture are centred.
    CLOUD, LIMB, ARCS = (0.7, 0.3, 2.0), (0.3, 0.3, 2.0), (0.2, 0.3, 2.0)
    #: The same for a radial profile, and for its first harmonic in azimuth.
    PROFILE, HARMONIC = (3.0, 0.15, 1.5), (0.7, 0.3, 1.5)
    HARMONICS = 2
    #: The deviations of the centre, and of the flattening of a star and of anything else.
    CENTRE, STAR_FLATTENING, FLATTENING = 1.0, 0.1, 0.2
    #: A start is taken as no darker than this share of its mean.
    FLOOR = 0.02


class Parts:
    """The priors of the components, about the values that they were found with."""

    #: The deviation of the log of one that cannot be negative, and for any other in units of its reach.
    LOG_LEEWAY, REACHES = 2.0, 5.0
    #: One that cannot be negative starts at no less than this share of its reach.
    LEAST_START = 0.03


class Curvatures:
    #: Directions are sought so many at a time, until what is left adds this much to the χ² of a draw from the prior.
    BLOCK, NEGLIGIBLE = 32, 5.0
    #: Against the prior's, a weaker curvature is left out of a step.
    WEAKEST = 0.05
    #: The most directions, and the most numbers that they may hold.
    MOST, MOST_NUMBERS = 1500, 1.6e7
    #: The probes are in proportion to the image, blurred by this much, plus this share of its mean.
    BLUR, FLOOR = 0.3, 0.1
    #: The data are linearised anew once the visibilities have changed by this share.
    STALE = 0.3
    #: Where the data fix no position, the image is held to within this, as seen at this blur.
    ANCHOR, ANCHOR_BLUR = 0.01, 0.15


class Fits:
    #: No visibility counts as known better than to this share of the flux that it resolves.
    ERROR_FLOOR = 1e-3
    #: Where the stated errors are smaller, the pixels then have up to so many steps to meet them.
    FINISHING_STEPS = 1500
    #: A fit ends when a round gains less than this, or after so many rounds of so many steps.
    GAIN, ROUNDS, STEPS = 1.5, 12, 20
    #: A poor fit is eased by widening the errors until its χ² per point is this.
    EASED_CHI2 = 10.0
    #: A step that gains less than this is a round's last.
    STEP_GAIN = 0.02
    #: A fit is given up once it is behind the best by this much, and by this many of its last round's gains.
    HOPELESS, PATIENCE = 25.0, 5.0
    #: None is made with more pixels a side than this.
    LARGEST_SIDE = 256


class Shares:
    """How the priors are weighed."""

    #: A cost of this much loses a factor e. The evidence itself says 2, but no sky is drawn from any of the priors.
    TEMPERATURE = 5.0
    #: Those of `map` that are tried beside the shapes. The others add nothing to them.
    PRIORS = ("log_tv", "log_curvature")
    #: A method's image has this share, unless another shape is this far ahead of the cloud.
    METHOD, DECISIVE = 0.5, 55.0
    #: One fits about as well as another if its χ² is higher by no more than this, and this much a point.
    WORSE_CHI2, WORSE_SHARE = 30.0, 0.15


class Draws:
    #: The steps for one draw, and the gain below which a step is the last.
    STEPS, STEP_GAIN = 20, 0.5
    #: On the spectra's amplitudes, where the leading prior has half of the draws, and where it has all. Priors that
    #: share them add their own differences, and their mean is nearer the truth than each.
    WIDENINGS = (0.6, 1.1)
    #: Where the data see no texture they give only an upper limit. This much is always allowed.
    LEAST_SPECTRUM = (0.18, 0.5, 2.0)
    #: Where no shape can meet the errors, a draw could hardly move either. It then takes this as their least.
    ERROR_FLOOR = 0.016
    #: Arcs can bend to suit a sky that they miss in detail. So the cloud keeps this share, if it fits about as well.
    CLOUD = 0.045


class Details:
    #: The image's finest detail is the difference of blurs of these FWHMs, over the wider plus this share of its peak.
    BLURS, FLOOR = (0.15, 0.6), 0.15
    #: The deviation and the FWHM of the field that scales it. Limbs and arcs have some sharpness of their own to vary.
    AMPLITUDES, WIDTH = {"cloud": 3.0, "arcs": 1.2, "limb": 1.0}, 0.4


class Basins:
    #: The most that are fitted further.
    MOST = 2
    #: Images are compared at this FWHM, and are unlike if they differ by this share.
    BLUR, UNLIKE = 0.5, 0.35
