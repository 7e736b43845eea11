import pytest
from spectral import FEW_STEPS

from distoi.inference.cubes.tuning import Errors, Ties


@pytest.fixture(scope="module")
def few_steps():
    with pytest.MonkeyPatch.context() as patch:
        for name, value in FEW_STEPS.items():
            patch.setattr(Ties, name, value)
        patch.setattr(Errors, "DRAWS", 3)
        yield
