"""The command line as a skin on the library."""

import inspect
import re

import pytest
from common import call

from distoi.cli.image import image
from distoi.inference.settings import SkySettings
from distoi.oifits.selection import Selection


def test_help_shows_the_flags_in_groups(capsys):
    groups = dict(re.findall(r"(?ms)^(\w[\w ]*):\n(.*?)(?=^\w|\Z)", call(capsys, "image", "--help")[1]))
    for title, flag in (("The sky", "--fov"), ("Which points to use", "--band"), ("Where to run", "--workers")):
        assert flag in groups[title]


@pytest.mark.parametrize("settings", [Selection, SkySettings])
def test_every_setting_is_a_flag_with_the_librarys_default(settings):
    flags = inspect.signature(image).parameters
    for name, default in settings.defaults().items():
        assert flags[name].default in (default, None)


@pytest.mark.parametrize("name", ["output", "fov"])
def test_set_reaches_only_the_method(capsys, name):
    status, _, error = call(capsys, "image", "a.oifits", "--output", "a.fits", "--set", f"{name}=3")
    assert status == 2 and f"unknown setting '{name}'" in error
