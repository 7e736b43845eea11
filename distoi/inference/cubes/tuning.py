"""The constants of this package.

They were chosen on the cubes of the Performance page. A change here changes results: measure it on them. Lengths are in
fringes, λ/B at the longest baseline.
"""

from distoi.regularisation.tuning import Stop


class Channels:
    #: A channel is a knot if the spectra bend there by this many deviations of what noise would give.
    BEND = 4.0
    #: Among this many rows the one that bends most does not count, so that one wild point makes no knot.
    MANY_ROWS = 6
    #: No cube has more knots by itself, nor more planes. One with more channels gets so many planes beside its knots.
    MOST_KNOTS, MOST_PLANES, EVEN_PLANES = 100, 512, 256
    #: Where one grey sky fits all the channels worse than this, it is found in the quietest stretch of this share of
    #: them, and of at least so many.
    GREY_CHI2, QUIET_SHARE, FEWEST_QUIET = 2.5, 0.15, 3


class Fields:
    #: A cube's field is this much wider than the grey image's, since some planes are larger than their mean.
    MARGIN = 1.2
    #: The fitted planes have about this many pixels in all, unless that leaves fewer than so many to a fringe, or
    #: fewer than so many planes.
    MOST_PIXELS, PER_FRINGE, ALWAYS_KNOTS = 480_000, 3.2, 30
    #: Where a first fit scores worse than this for each point, another start is taken if it lowers that to this share.
    FAIR_CHI2, GAIN = 1.2, 0.8
    #: A field is narrowed if this share of it holds the first fit, and the score grows no more than this many times.
    FAR_SMALLER, NO_WORSE = 0.55, 1.15
    #: From this diameter on, a star of the image's own colour is left in the image.
    WIDE_STAR = 0.4
    #: Light that is in a line alone starts with this share of the flux. It reaches so many fringes past the star, or
    #: the second number if that leaves the line unexplained.
    FAINT, FRINGES = 0.03, (3, 9)


class Phases:
    #: A side of a triangle is the nearest baseline within this share of the longest, and within so many days. The
    #: tables of one exposure can differ by minutes, and the Earth turns a baseline by 0.1 of its length in 23.
    SAME_BASELINE, SAME_TIME = 0.1, 0.02
    #: Phases that go against the closure phases by this many deviations have the other sign.
    OPPOSITE = 5.0
    #: The grid on which the sky's place is sought, and the least error of a phase there in radians.
    STEPS_PER_FRINGE, LEAST_ERROR = 8, 0.05


class Changes:
    """How the planes depart from their common image."""

    #: The most patterns, each with a spectrum of its own.
    PATTERNS = 12
    #: The deviation of a component's log flux, against that of a pattern.
    OF_PARTS = 0.3
    #: That of its log flux about the grey sky's. Left free, a star trades places with the image beneath it.
    FLUX_LEEWAY = 0.3
    #: That of the log of a share that was given.
    GIVEN_LEEWAY = 0.001
    #: The weight of the differences between neighbouring knots, against that of the spectra themselves.
    SMOOTHING = 5.0
    #: A total spectrum counts as known to no better than this. Unless it is calibrated, it may bend once in each
    #: such share of the wavelength, and is used only if it has so many channels for each of those bends.
    FLUX_ERROR, NARROW_BAND, CHANNELS_PER_FREEDOM = 0.01, 0.03, 8
    #: The χ² for each channel past which a cube's own spectrum gives way to that one.
    POOR_SPECTRUM = 4.0
    #: The optimiser's unit for the patterns, which makes them about as stiff as the image.
    SCALE = 1.5


class Ties:
    """The search for the tie and for the weight of the common image's prior."""

    PRIORS = ("root_tv", "rings")
    #: In `rings`, the weight of the radial profile against that of the rest.
    OF_PROFILE = 0.1
    #: The weight in the first fit, and the tie and the weight at which the folds start.
    FIRST_WEIGHT, STRONG_TIE, STRONG_WEIGHT = 3.0, 30.0, 27.0
    STEP, MOST_STEPS = 3.0, 3
    #: The floor and the tie of each first fit.
    FIRST_STAGES = (0.02, 30.0), (0.003, 10.0)
    #: A weaker penalty must lower the score to this share, since held-out points miss some of the noise it lets in.
    WEAKER = 0.99
    #: A prior is kept while its score is at most this many times the best.
    ABOUT_AS_GOOD = 1.05
    #: Of the five folds so many are fitted, or one where there are more points than this.
    FOLDS, FITTED_FOLDS, MANY_POINTS = 5, 2, 12_000
    FIRST_STOP, STOP, LAST_STOP = Stop(3e-4, 400), Stop(1e-4, 150), Stop(1e-4, 500)
    #: The least error of a visibility in the last fit.
    LAST_ERROR_FLOOR = 3e-4


class Errors:
    #: The draws for the error cube, and the amplitude of the texture that all planes share in them.
    DRAWS, TEXTURE = 12, 0.7
    #: A draw starts far off, so one that is cut short only widens the errors. Its steps times their work stay below
    #: this, within these bounds. A point is as much work as so many pixels.
    TOLERANCE, MOST_WORK, STEPS, POINT_WORK = 1e-4, 3e7, (50, 150), 8


class Lines:
    #: A line has a channel that is this share and so many deviations off the continuum, and is narrower than this.
    LEAST_HEIGHT, DEVIATIONS, WIDEST = 0.04, 5.0, 0.03
    #: One that the user names is sought within so many km/s, and needs only this height.
    NAMED_REACH, NAMED_HEIGHT = 1000, 0.005
    #: A dip in OI_FLUX is so many of its errors deep.
    DIP = 3.0
    #: It needs so many planes, and only with many can the deviation be measured.
    FEWEST_PLANES, MANY_PLANES = 5, 40
    #: It ends where it falls to this share of its height.
    WINGS = 0.08
    #: A velocity is given where the line has this share of its peak.
    LIT = 0.12
