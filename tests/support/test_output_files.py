from pathlib import Path

import pytest

from distoi import InputError
from distoi.support.output_files import refuse_to_replace_others, signed


def test_a_table_is_replaced_only_while_it_has_no_rows_of_its_owners():
    (table := Path("places.csv")).write_text(text := signed("epoch,object\n60000,1\n"))
    refuse_to_replace_others(table)
    table.write_text(f"{text}59000,1\n")
    with pytest.raises(InputError, match="places.csv: exists"):
        refuse_to_replace_others(table)
