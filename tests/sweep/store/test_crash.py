import pytest
from crash import play_rounds


@pytest.mark.slow
@pytest.mark.parametrize(("per_task", "seeds"), [(1, range(3)), (4, range(3, 6))])
def test_sigkill_to_each_kind_of_process_loses_nothing(per_task, seeds):
    play_rounds(seeds, per_task)
