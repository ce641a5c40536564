"""Which of an entry's faults is reported, and what is made of values that are written loosely."""

import json

import pytest

from auxstage.errors import QueryError
from auxstage.missions.packs import load_missions
from auxstage.products.entries import SCHEMA, read_entries

MISSIONS = load_missions(processors=False)
SOUND = {
    "name": "plain.nc",
    "url": "file:///plain.nc",
    "type": "L1B_IR_UVN",
    "validity_start": "2001-01-01",
    "validity_stop": None,
    "generated_at": "2001-01-02",
}
# In the order in which they count.
FAULTS = [
    ({"sha265": "a"}, "Unknown key 'sha265'"),
    ({"name": None}, "It has no name"),
    ({"url": 7}, "Its url is not text"),
    ({"type": " "}, "Its type is empty"),
    ({"validity_start": "soon"}, "Its validity_start 'soon' is not a time"),
    ({"validity_stop": "2000-01-01"}, "before it starts"),
    ({"generated_at": "x\ud800"}, "Its generated_at holds a character that cannot be printed"),
    ({"type": None}, "Its name gives no type"),
    ({"file_class": []}, "Its file_class is not text"),
    ({"type": "NO_SUCH"}, "Unknown type 'NO_SUCH'"),
    ({"size": "7.0"}, "Its size is not a number of bytes"),
    ({"sha256": "a"}, "Its sha256 is not 64 hexadecimal digits"),
]


def read(**changes):
    (entry,) = read_entries(json.dumps([SOUND | changes]).encode(), MISSIONS, None)
    return entry


@pytest.mark.parametrize("first", range(len(FAULTS)))
def test_only_the_first_fault_of_an_entry_is_reported(first):
    changes = {key: value for fault, _ in reversed(FAULTS[first:]) for key, value in fault.items()}
    with pytest.raises(QueryError, match=FAULTS[first][1]):
        read(**changes)


@pytest.mark.parametrize("size", [7, 7.0, "7", " 7 "])
def test_size_may_be_written_as_a_spreadsheet_does(size):
    assert repr(read(size=size).file.size) == "7"


def test_name_with_an_impossible_time_still_gives_its_class():
    name = "S5P_TEST_L1B_IR_UVN_20010231T000000_20010301T000000_20010301T000000.nc"
    assert read(name=name).file_class == "TEST"


def test_schema_stands_alone_and_gives_no_default_for_a_key_that_is_left_out():
    assert SCHEMA["items"]["required"] == ["name", "url"]
    assert [word for word in ("$ref", "default") if word in json.dumps(SCHEMA)] == []
