"""Faults in a table of keys."""

import pytest
from pydantic import Field

from storage.faults import InputError
from storage.settings import Number, Settings


class Levels(Settings):
    levels: tuple[Number, ...] = Field(min_length=1)


@pytest.mark.parametrize(("levels", "message"), [(["high"], "must be a number"), ([], "Give at least 1.")])
def test_a_list_has_one_fault_for_one_mistake(levels, message):
    with pytest.raises(InputError) as raised:
        Levels.parse({"levels": levels})
    (fault,) = raised.value.faults
    assert message in str(fault)
