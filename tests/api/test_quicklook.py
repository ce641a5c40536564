import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import timedelta

import pytest

from auxstage.products import quicklook
from tests.forecast_files import decoded, key_of, new_run, profile
from tests.inputs import configuration, name_of, table
from tests.pictures import share_that_shows

pytestmark = pytest.mark.both_backends


def path_of(product):
    return f"/products/{product['id']}/files/{product['files'][0]['name']}"


@pytest.fixture(scope="module")
def forecast(server):
    run = new_run()
    [product] = server.deliver(profile(3, (60, 137), run=run))["products"]
    return path_of(product), run


def test_map_shows_the_chosen_level_with_its_figures(server, forecast):
    path, run = forecast
    [field] = server.get(f"{path}/fields")["fields"]
    assert (field["name"], field["long_name"], field["units"]) == ("t", "Temperature", "K")
    step = f"{run + timedelta(hours=3):%Y-%m-%dT%H:%M:%SZ}"
    assert [each["labels"] for each in field["dimensions"]] == [[step], [60, 137]]
    look, wanted = server.get(f"{path}/map", field="t", at=["lev=137", f"time={step}"]), profile(3, (137,))
    values, image = decoded(wanted)[0].values, server.api.get(look["image"])
    assert (look["minimum"], look["maximum"], look["missing_share"]) == (values.min(), values.max(), 0)
    assert image.headers["content-type"] == "image/png"
    points = key_of(wanted, "latitudes"), key_of(wanted, "longitudes")
    assert share_that_shows(image.content, look["legend"], *points, values) > 0.9


def test_correction_is_drawn_and_not_what_it_replaced(server):
    run, highest = new_run(), []
    for offset in (0, 30):
        [product] = server.deliver(profile(run=run, offset=offset))["products"]
        highest.append(server.get(f"{path_of(product)}/map", field="t")["maximum"])
    assert highest[1] - highest[0] == pytest.approx(30, abs=0.01)


@pytest.mark.parametrize(
    ("ending", "status", "message"),
    [
        ("/map?field=q", 422, "Choose from t"),
        ("/map.png?field=t&at=lev:2", 422, "0 to 1"),
        ("/map?field=t&width=100000", 422, "width"),
        ("/map?field=t&level=137", 422, "Unknown parameter 'level'"),
        ("x/fields", 404, "has no file"),
    ],
)
def test_wrong_request_is_explained(server, forecast, ending, status, message):
    response = server.api.get(forecast[0] + ending)
    assert (response.status_code, message in response.json()["detail"]) == (status, True)


def test_registered_file_and_text_are_refused(server):
    name = name_of("LUT_CH4RFC", "20010203T040506", "TEST")
    server.api.post("/products", json=[{"name": name, "url": "file:///archive/lut.nc"}]).raise_for_status()
    [text] = server.deliver(configuration(8642), name_of("CFG_O22CLD", "20010203T040506", "TEST"))["products"]
    for product, message in ((server.get(f"/products/{name}"), "is registered"), (text, "is text")):
        response = server.api.get(f"{path_of(product)}/fields")
        assert (response.status_code, message in response.json()["detail"]) == (422, True)


def test_attributes_come_back_as_the_text_that_they_are(server):
    text = '<b>"bold"</b>\r\nX-Extra: 1'
    content = table("LUT_NO2AMF", attributes={"amf:long_name": text, "amf:units": text})
    [product] = server.deliver(content, name_of("LUT_NO2AMF", "20010203T040506", "TEST"))["products"]
    look = server.get(f"{path_of(product)}/map", field="amf")
    assert look["long_name"] == look["units"] == text
    assert "bold" not in str(server.api.get(look["image"]).raise_for_status().headers)


@pytest.mark.slow
def test_a_crowd_is_told_to_wait_and_then_served(server, forecast, monkeypatch):
    draw, is_answered = quicklook.draw, threading.Event()

    def draw_after_first_answer(*arguments):
        # Otherwise the pictures could be drawn as fast as the crowd arrives.
        is_answered.wait(30)
        return draw(*arguments)

    def ask(width):
        status = server.api.get(f"{forecast[0]}/map", params={"field": "t", "width": width}).status_code
        is_answered.set()
        return status

    monkeypatch.setattr(quicklook, "draw", draw_after_first_answer)
    with ThreadPoolExecutor(20) as pool:
        assert set(pool.map(ask, range(1400, 1420))) == {200, 409}
    assert ask(400) == 200


@pytest.mark.disk_only
def test_withdrawn_file_is_drawn_until_its_bytes_expire(server):
    [product] = server.deliver(profile(run=new_run()))["products"]
    server.api.post(f"/products/{product['id']}/withdraw", json={"reason": "Odd"}).raise_for_status()
    assert server.get(f"{path_of(product)}/map", field="t")["points"] == 6114
    [file] = product["files"]
    # What retention records, days from now.
    with closing(sqlite3.connect(server.data / "catalog.sqlite", timeout=30)) as catalog, catalog:
        catalog.execute("UPDATE files SET purged_at = stored_at WHERE sha256 = ?", [file["sha256"]])
    assert server.api.get(file["url"]).status_code == 410
    for ending in ("fields", "map?field=t", "map.png?field=t"):
        response = server.api.get(f"{path_of(product)}/{ending}")
        assert (response.status_code, "expired at" in response.json()["detail"]) == (410, True)
