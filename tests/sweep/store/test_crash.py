import pytest
from crash import play_rounds


@pytest.mark.slow
@pytest.mark.parametrize(("per_task", "seeds"), [(1, (0, 1, 2)), (4, (3, 5, 6))])
def test_sigkill_to_each_kind_of_process_and_in_a_redo_or_a_merge_loses_nothing(per_task, seeds):
    play_rounds(seeds, per_task)
