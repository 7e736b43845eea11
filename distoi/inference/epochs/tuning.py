"""The constants of this package. They were chosen on the real stars of the Performance page, and on seeds below 1,000
of benchmarks/epochs.py. A change here changes results: measure it on both.
"""


class Changes:
    #: What each epoch's calibration may add to all its V², and to those of the longest baseline through the size of
    #: its calibrator.
    GAIN, CALIBRATOR = 0.1, 0.03
    #: The test for a change of brightness has so many patterns, and on a sky without an image this amplitude.
    PATTERNS, AMPLITUDE = 64, 0.3
    #: What it must gain for each point, since it also takes up errors. Polaris gains 0.13, and λ And 0.45.
    PER_POINT = 0.2
    #: Its timescales, in units of the time that the epochs span.
    SPANS = (1000.0, 100.0, 10.0, 1.0)
    #: The steps of one fit, the shares of a step that are tried, and the share of χ² that is worth another.
    STEPS, SHARES, TOLERANCE = 12, (1.0, 0.4, 0.1), 5e-4
    #: The sky is sought afresh in so many epochs, and an epoch is halved so often for a source that moves within it.
    SEARCHED, HALVINGS = 3, 3
    #: In fringes. A companion that moves further within an epoch has no one place in it.
    BLUR = 0.5
    #: In days. Within a shorter night nothing is taken to move.
    LONG_NIGHT = 0.04
    #: So many peaks of an epoch's residuals are tried as a companion's place.
    PLACES = 20


class Images:
    #: They may differ in so many patterns of their texture.
    PATTERNS = 300
    #: The timescales of that, in units of the time that the epochs span, and the steps in its amplitude.
    SPANS, SCALES = (300.0, 100.0, 30.0, 10.0, 3.0, 1.0, 0.3, 0.1, 0.0), (0.6, 1.6)


class Periods:
    #: Seven elements take four epochs, and it takes one more to check them.
    FEWEST_EPOCHS = 5
    #: From this many days to this many times the span of the epochs. An orbit is quoted up to the third.
    SHORTEST, LONGEST, LONGEST_QUOTED = 0.25, 10.0, 2.0
    #: Frequencies to a turn over the span, and each eccentricity of the grid with its number of phases.
    OVERSAMPLING, SHAPES = 10, ((0.0, 1), (0.15, 6), (0.3, 10), (0.45, 14), (0.6, 20), (0.72, 28), (0.85, 44))
    #: The grid is about this far off, as a share of the separation.
    COARSENESS = 0.08
    #: So many peaks are fitted to the places. So many go on to the visibilities, if they are this near the best.
    PEAKS, FINALISTS, NEAR = 60, 6, 30.0
    #: The errors that places may have beyond their own, as shares of the separation.
    JITTERS = (0.0, 0.001, 0.003, 0.01, 0.03)
    #: The draws that carry the errors to the elements.
    DRAWS = 400
