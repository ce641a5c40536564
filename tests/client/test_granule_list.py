from datetime import UTC, datetime

import pytest

from auxstage.client import Granule, UsageError
from auxstage.client.granule_list import read_granules

A, B = "2019-09-16T03:06:00Z", "2019-09-16T04:47:30Z"
START, STOP = datetime(2019, 9, 16, 3, 6, tzinfo=UTC), datetime(2019, 9, 16, 4, 47, 30, tzinfo=UTC)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        f"{A},{B}",
        f"{A} {B}\n\n",
        f"orbit,start,stop\n#N/A,{A},{B}\n",
        f"9982\t{A}\t{B}\r",
        f'sep=;\r\n"{A}";"{B}";;\r\n;;;\r\n',
        f"# orbits, start to stop\n{A}, {B}\n# {B},{B}\n",
        f"# stop start\n{B} {A}\n",
        f"Übersicht 2024-01-01;;\n\nOrbit;Stop time (UTC);Sensing_Start\n9982;{B};{A}\n",
        "start,end\n2019/9/16 3:06,2019-09-16 06:47:30+02:00\nstart,end\n",
        "20190916_030600000000|20190916T044730\n",
    ],
)
def test_forms_of_one_granule(write, text, encoding):
    assert read_granules(write(text.encode(encoding))) == [Granule(START, STOP)]


def test_line_may_name_its_processor_and_mode(write):
    path = write(f"mode,start,stop,Processor\nRPRO,{A},{B},CO\n,{A},{B}\n".encode())
    assert read_granules(path) == [Granule(START, STOP, "CO", "RPRO"), Granule(START, STOP)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("start,stop\n", "lists no granule"),
        ("start,stop\n01/02/2019 03:06,01/02/2019 04:47", "line 2: '01/02/2019 03:06' is not a time"),
        (f"2019-13-16T03:06:00Z,{B}\n{A},{B}", "line 1: '2019-13-16T03:06:00Z' is not a time"),
        (f"{A},{B}\n2019-09-1XT03:06:00Z,{B}", "line 2: '2019-09-1XT03:06:00Z' is not a time"),
        (f"{A},{B}\n\n{B},{A}", "line 3: the stop.* is before the start"),
        (f"{A},{B}\n{A}", "line 2: .* is not a start and a stop"),
        (f"start,stop\n{A},{B}\n#######,{B}", "line 3: '#######' is not a time"),
        (f"{A},{B},RPRO", "line 1: .* name the columns"),
        (f"start date,start time,stop\n2019-09-16,03:06,{B}", "line 1: several columns could be the start"),
    ],
)
def test_doubtful_line_is_named_and_never_skipped(write, text, message):
    with pytest.raises(UsageError, match=f"list.csv: {message}"):
        read_granules(write(text.encode(), "list.csv"))
