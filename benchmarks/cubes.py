"""How a cube's time and memory grow with its channels, and what its differential phases are worth.

    python benchmarks/cubes.py [FILE.oifits TRUTH.fits]

The two files are a disc with a line, and its true cube.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from astropy.io import fits
from samples import run

import distoi
from distoi.imaging.cube_size import CubeSize
from distoi.imaging.field import largest_shape
from distoi.imaging.samples import ErrorSettings
from distoi.inference.cubes.lines import Line
from distoi.inference.cubes.settings import CubeSettings
from distoi.inference.settings import SkySettings
from distoi.oifits.write import to_hdus
from distoi.rasters.at_resolution import seen_on_grid
from distoi.rasters.true_cubes import true_cube
from distoi.simulator.cubes import observe_cube
from distoi.simulator.observing import STATION_POSITIONS, simple_array

CHANNELS = 10, 30, 100, 300


def growth(scratch):
    cube, figures = true_cube("rotating_disc", "auto", Path()), []
    for count in CHANNELS:
        array = simple_array("disc", 5, STATION_POSITIONS[:4], np.linspace(*cube.wavelengths[[0, -1]], count))
        data = observe_cube(cube.planes, cube.wavelengths, 5 * array.scales[0] / 128, array)
        to_hdus(data).writeto(scratch / "disc.oifits", overwrite=True)
        figures.append(run(scratch / "disc.oifits", scratch / "disc.fits", "--cube", "--workers", 1))
        with fits.open(scratch / "disc.fits") as hdus:
            shape, fitted = hdus[0].shape, hdus["WAVELENGTHS"].data["FITTED"].sum()
        forecast = (
            CubeSize.of(data, largest_shape(data, SkySettings()), CubeSettings(), ErrorSettings()).memory() / 2**20
        )
        cost = "{:4.0f} s of CPU, {:4.0f} MB".format(*figures[-1])
        print(
            f"{count:4} channels, {fitted:3} fitted, {shape[0]} pixels a side: {cost} ({forecast:.0f} forecast)",
            flush=True,
        )
    powers = np.polyfit(np.log(CHANNELS), np.log(figures), 1)[0]
    print("Time grows as the channels to the power {:.2f}, and memory to {:.2f}".format(*powers))


def worth_of_phases(data, truth):
    true = true_cube(truth, "auto", Path(), seeks_extension=True)
    pixel = true.placed.field(None, distoi.read_oifits(data).scales) / true.planes.shape[2]
    for phases in ("auto", "none"):
        sky = distoi.image(data, cube=True, visphi=phases, quiet=True)
        waves, totals, step = 1e-6 * sky.cube.wavelength.values, sky.cube.flux.values, float(np.diff(sky.cube.north)[0])
        blur = sky.line.attrs["resolution"]
        planes = np.array([seen_on_grid(true.plane_at(at), pixel, sky.image.shape, step, blur) for at in waves])
        flux, velocity = Line.strongest(waves, totals).maps(waves, totals, planes)
        is_lit = np.isfinite(velocity + sky.line.velocity.values)
        found, wanted = sky.line.velocity.values[is_lit], velocity[is_lit]
        miss, size = (np.average(one**2, weights=flux[is_lit]) ** 0.5 for one in (found - wanted, wanted))
        agreement = np.corrcoef(found, wanted)[0, 1]
        print(f"visphi = {phases}: the velocity is off by {miss:.1f} of {size:.0f} km/s, correlation {agreement:.3f}")


if __name__ == "__main__":
    if sys.argv[1:]:
        worth_of_phases(*sys.argv[1:])
    else:
        with tempfile.TemporaryDirectory() as temporary:
            growth(Path(temporary))
