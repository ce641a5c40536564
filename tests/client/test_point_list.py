from datetime import UTC, datetime

import pytest

from auxstage.client.errors import UsageError
from auxstage.client.point_list import read_points

TIME = datetime(2017, 11, 28, 16, 30, tzinfo=UTC)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "time,latitude,longitude\n2017-11-28T16:30:00Z,52.1,-5.2",
        "Stations of 2017\r\n\r\nLon;Lat;Time (UTC)\r\n-5,2;52,1;2017-11-28 16:30\r\n;;\r\n",
        'sep=,\n"time", "lat [deg]", "lng",\n"2017-11-28T17:30+01:00", "52.1", "\u22125.2",\n',
        "# date\ttime\tlatitude_deg\tlongitude_deg\n# a remark\n2017/11/28\t16:30:00\t52.1°N\t5.2 W\n",
        "datetime   lat   long\n20171128T163000   +52.1   -52e-1\ndatetime   lat   long\n",
        "date,time (h:m:s UTC+0),lat (north),lon (east)\n2017-11-28 00:00:00,16:30,52.1,-5.2\n",
        ",timestamp,lat,lon\n0,2017-11-28 16:30:00+00:00,52.1,-5.2\n",
    ],
)
def test_list_reads_the_same_however_it_was_saved(write, text, encoding):
    points = read_points(write(text.encode(encoding), "points.csv"))
    assert (points.times, points.latitudes, points.longitudes, points.labels) == ([TIME], [52.1], [-5.2], {})


def test_other_columns_and_lines_are_kept(write):
    text = 'site,time,lat,lon,site\n\n"Sodankylä, FI",2017-11-28,1,2,a\n# Closed\nDe Bilt,2017-11-28,3,4\n'
    points = read_points(write(text.encode("cp1252"), "points.csv"))
    assert points.lines == [3, 5]
    assert points.labels == {"site": ["Sodankylä, FI", "De Bilt"], "site 5": ["a", ""]}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,lat,lon\n2017-11-28,1,2\n\n28/11/2017,1,2", "line 4: '28/11/2017' is not a time"),
        ("time,lat,lon\n2017-11-28,nan,2", "line 2: 'nan' is not a latitude"),
        ("time,lat,lon\n2017-11-28,1E,2", "line 2: '1E' is not a latitude"),
        ("time,lat,lon\n2017-11-28,1,-2W", "line 2: '-2W' is not a longitude"),
        ("time,lat,lon\n2017-11-28,1", "line 2: has no longitude"),
        ("time,lat,lon\n#N/A,1,2", "line 2: '#N/A' is not a time"),
        ("time,lat,lon\n2017-11-28,52,1,5,2", "line 2: has 5 cells under 3 headings"),
        ("time,lat,latitude,lon\n2017-11-28,1,2,3", "line 1: several columns could be the latitude"),
        ("time (local),lat,lon\n2017-11-28,1,2", "line 1: 'time .local.' is not in UTC"),
        ("time,lat,lon (deg W)\n2017-11-28,1,2", "is not in UTC or degrees north and east"),
        ("time (UTC+2),lat,lon\n2017-11-28,1,2", "is not in UTC"),
        ("time [PST],lat,lon\n2017-11-28,1,2", "is not in UTC"),
        ("time,lat (°S),lon\n2017-11-28,1,2", "is not in UTC or degrees north"),
        ("date,hour,lat,lon\n2017-11-28,16,1,2", "line 2: '2017-11-28' has no time of day, and 'hour'"),
        ("date,time,lat,lon\n2017-11-28 16:30,16:30,1,2", "line 2: .* is not a time"),
        (
            'time,lat,lon,site\n2017-11-28,1,2,"a\n2017-11-28,3,4,b\n',
            "line 2: a quotation mark is not closed",
        ),
        ("2017-11-28,1,2", "no line names the columns"),
        ("time,lat,lon\n", "lists no point"),
    ],
)
def test_bad_list_is_refused_with_its_line(write, text, cause):
    with pytest.raises(UsageError, match=f"points.csv: .*{cause}"):
        read_points(write(text.encode(), "points.csv"))


def test_text_stays_as_it_is_written(write):
    text = "time,lat,lon,site\n2017-11-28,1,2,'t Harde\n2017-11-28,1,2,\"mast  at\n5°10'\"\n"
    assert read_points(write(text.encode(), "points.csv")).labels == {"site": ["'t Harde", "mast  at\n5°10'"]}


def test_numbered_station_is_no_comment(write):
    text = "site,time,lat,lon\n#12,2017-11-28,1,2\n#Closed,2017-11-28,3,4\n"
    assert read_points(write(text.encode(), "points.csv")).labels == {"site": ["#12"]}
