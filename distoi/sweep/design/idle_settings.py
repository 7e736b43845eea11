"""Which settings have no effect on a trial, given its others. Such a setting does not multiply the trial."""

from collections.abc import Mapping
from typing import Any

#: All that `idle_settings` looks at, besides the method.
DECIDING = frozenset({"image", "prior", "sampling", "cube", "samples", "automatic", "star_flux"})


def idle_settings(use: str, shared: Mapping[str, Any], options: Mapping[str, Any]) -> set[str]:
    """`shared` holds one trial's values under [sweep], and `options` those of its method."""
    cube, samples = shared.get("cube"), shared.get("samples")
    has_no_map = samples == 0 or (samples == "auto" and use != "auto" and shared.get("automatic") is not True)
    is_idle = {
        "power_share": shared.get("sampling") == "generic",
        "spikes": shared.get("image") != "spikes",
        "planes": not cube,
        "tie": not cube,
        # Through an array it is also the blur at which the image is scored.
        "resolution": has_no_map and not cube and "data" in shared,
        # Other methods use a shape only for their error maps.
        "shape": has_no_map and use != "auto",
        "star_index": shared.get("star_flux") == 0,
        "limb_darkening": shared.get("star_flux") == 0,
    }
    idle = {name for name in shared if is_idle.get(name)}
    return idle | ({"weight"} if use == "am" and options.get("prior") == "none" else set())
