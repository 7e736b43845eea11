from crash import play_rounds


def test_sigkill_to_each_kind_of_process_loses_nothing():
    play_rounds(range(5))
