"""Core counts under cgroup quotas."""

import math
from pathlib import Path

import pytest

from distoi.support.cores import cgroup_quota


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/user/session", {"user/cpu.max": "250000 100000", "user/session/cpu.max": "max 100000"}, 3),
        ("0::/", {"cpu.max": "50000 100000"}, 1),
        ("2:memory:/a\n1:cpu:/a", {"cpu/a/cpu.cfs_quota_us": "400000\n", "cpu/a/cpu.cfs_period_us": "100000\n"}, 4),
        ("1:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, math.inf),
    ],
)
def test_the_tightest_quota_counts(membership, files, cores):
    for name, text in (files | {"membership": membership}).items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    assert cgroup_quota(Path("membership"), Path()) == cores
