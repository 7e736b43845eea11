"""The names under which a result store keeps a sky's components. A reader needs no more of the imaging than this."""

#: The store's variables for the star, the brightest companion and the background. Each also has its "_error".
STORED_QUANTITIES = {
    "fitted_star_flux": ("star", "flux"),
    "fitted_star_index": ("star", "index"),
    "fitted_star_diameter": ("star", "diameter"),
    "fitted_background": ("background", "flux"),
    "companion_flux": ("companion", "flux"),
    "companion_east": ("companion", "east"),
    "companion_north": ("companion", "north"),
}
#: Those that hold a part of the summary as JSON.
STORED_LISTS = ("findings", "components", "limits", "alternatives")
#: The elements of an orbit in their order, with their units. The store's names begin with "orbit_".
ELEMENT_UNITS = {"period": "d", "semi_major_axis": "mas", "eccentricity": "", "inclination": "deg"}
ELEMENT_UNITS |= {"node_angle": "deg", "periastron_argument": "deg", "periastron_time": "d"}
