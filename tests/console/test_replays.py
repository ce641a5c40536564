"""A replayed answer keeps to its own bytes, by every link that leaves it."""

import hashlib
import html
import re
from datetime import UTC, datetime

import pytest

from tests.console.claims import text_of
from tests.console.clients import signed_in
from tests.forecast_files import new_run, profile
from tests.inputs import configuration, name_of, soft_calibration
from tests.reports.schedules import HOUR, act, register
from tests.threaded_server import ThreadedServer


@pytest.fixture(scope="module")
def server(tmp_path_factory, _clean_environment):
    data = tmp_path_factory.mktemp("replays") / "data"
    with ThreadedServer(
        data, MET_LEVELS="1", RETENTION_EVERY="0", EXPIRY_GRACE="0", KEEP_CORRECTED="0"
    ) as server:
        yield server


def links(page, start):
    main = page.partition("<main")[2]
    return {html.unescape(link) for link in re.findall(f'href="({start}[^"]*)"', main)}


def checksums(page):
    return set(re.findall(r"\b[0-9a-f]{64}\b", text_of(page.partition("<main")[2])))


def files_of(answer):
    return [file for it in answer["inputs"] for product in it["products"] for file in product["files"]]


def granule(run, **more):
    times = {"start": (run + 4 * HOUR).isoformat(), "stop": (run + 5 * HOUR).isoformat()}
    return {"processor": "CO", "mode": "NRTI", **times, **more}


def check_keeps_to(client, page, answer, corrected):
    """Check that a page, its downloads and its products have the answer's bytes, and not the correction."""
    own = {file["sha256"] for file in files_of(answer)}
    assert checksums(page) == own
    assert {hashlib.sha256(client.get(it).content).hexdigest() for it in links(page, "/api/v1/files/")} == own
    opened = "".join(client.get(link).raise_for_status().text for link in links(page, "/products/"))
    assert ("It has been corrected since" in opened, corrected in opened) == (True, False)
    assert own <= checksums(opened)


def test_replay_links_to_its_own_bytes_and_its_link_keeps_the_fraction_of_its_second(server):
    client, run = signed_in(server), new_run()
    server.deliver(profile(3, run=run) + profile(6, run=run))
    answer = server.get("/resolve", **granule(run, job="first"))
    live = client.get("/resolve", params=granule(run)).text
    server.deliver(profile(6, run=run, offset=1))
    [corrected] = {it["sha256"] for it in files_of(server.get("/resolve", **granule(run)))} - checksums(live)

    permanent = html.unescape(re.search('id="permanent" href="([^"]*)"', live)[1])
    moment = re.search(r"as known at (\S+Z)", text_of(live))[1]
    assert re.search(r":\d\d\.\d{6}Z", moment)
    assert f"as_of={moment}" in permanent
    page = client.get(permanent).text
    check_keeps_to(client, page, answer, corrected)
    assert permanent in links(page, "/resolve")
    assert "with other files for AUX_MET_TP" in text_of(page)

    old = files_of(answer)[-1]
    recalled = client.get("/recall", params={"product": old["name"], "sha256": old["sha256"]}).text
    [link] = links(recalled, "/products/")
    assert checksums(client.get(link).text) == checksums(page)


def test_delivery_says_that_its_product_was_corrected_and_links_to_its_own_bytes(server):
    client, name = signed_in(server), name_of("CFG_AER_AI")
    first, run = server.deliver(configuration(1), name), new_run()
    act(server, f"/products/{first['products'][0]['id']}/withdraw")
    assert "withdrawn since" in client.get(f"/deliveries/{first['id']}").text

    old = server.deliver(profile(3, run=run))
    server.deliver(profile(6, run=run))
    assert "Products that hold it" in client.get(f"/deliveries/{old['id']}").text
    server.deliver(profile(3, run=run, offset=1))
    page = client.get(f"/deliveries/{old['id']}").text
    assert ("Products that held it" in page, "corrected since" in page) == (True, True)
    [link] = links(page, "/products/")
    assert old["products"][0]["files"][0]["sha256"] in checksums(client.get(link).text)


@pytest.mark.slow
def test_frozen_campaign_links_to_the_bytes_of_its_moment(server):
    client, run = signed_in(server), new_run()
    server.deliver(b"".join(profile(step, run=run) for step in (3, 6, 9, 12)))
    period = {"start": run.isoformat(), "stop": (run + 24 * HOUR).isoformat()}
    act(server, "/campaigns", name="frozen", mode="RPRO", frozen=True, **period)
    server.deliver(profile(6, run=run, offset=1))
    [corrected] = files_of(server.get("/resolve", **granule(run, mode="RPRO")))
    asked = granule(run, mode="RPRO", campaign="frozen")
    page = client.get("/resolve", params=asked).text
    check_keeps_to(client, page, server.get("/resolve", **asked), corrected["sha256"])


@pytest.mark.slow
def test_shortened_copy_opens_the_version_that_it_was_made_from(server):
    client, run = signed_in(server), new_run()
    for each in (run, run + 6 * HOUR):
        server.deliver(b"".join(profile(step, run=each) for step in (3, 6, 9, 12)))
    asked = granule(run, mode="OFFL", stop=(run + 10 * HOUR).isoformat())
    answer = server.get("/resolve", **asked)
    server.deliver(profile(3, run=run, offset=1))
    page = client.get("/resolve", params=asked | {"as_of": answer["as_of"]}).text
    copy = files_of(answer)[0]["sha256"]
    [link] = (it for it in links(page, "/products/") if copy in it)
    for path in (link, re.sub("as_of=[^&]*&", "", link)):
        opened = client.get(path).raise_for_status().text
        assert copy in checksums(opened)
        assert ("shortened copy" in opened, "corrected since" in opened) == (True, True)


def test_registered_file_is_named_with_the_place_that_it_had_and_is_no_link(server):
    client, run = signed_in(server), new_run()
    name = f"S5P_OPER_AUX_CTMCH4_{run:%Y%m%dT%H%M%S}_{run + 24 * HOUR:%Y%m%dT%H%M%S}_{run:%Y%m%dT%H%M%S}.nc"
    register(server, [{"name": name, "url": "javascript://old/<b>"}])
    moment = server.get("/resolve", **granule(run))["as_of"]
    register(server, [{"name": name, "url": "file:///new"}])
    page = client.get("/resolve", params=granule(run, as_of=moment)).text
    [link] = (it for it in links(page, "/products/") if "old" in it)
    for shown in (page, client.get(link).text):
        assert "kept at javascript://old/&lt;b&gt;" in shown
        assert not re.search('file:///new|href="javascript', shown)
    product = link.partition("?")[0]
    wrong = ({"as_of": "2999-01-01"}, {"as_of": "2000-01-01"}, {"file": "0" * 64})
    assert [client.get(product, params=it).status_code for it in wrong] == [422, 404, 404]


@pytest.mark.slow
def test_bytes_that_have_expired_are_named_and_not_linked(server):
    client, name = signed_in(server), name_of("AUX_O3PPWL")
    asked = granule(datetime(1999, 1, 1, tzinfo=UTC), processor="O3__PR")
    [old] = server.deliver(soft_calibration(0), name)["products"][0]["files"]
    moment = server.get("/resolve", **asked)["as_of"]
    server.deliver(soft_calibration(1), name)
    server.api.post("/retention").raise_for_status()
    page = client.get("/resolve", params=asked | {"as_of": moment}).text
    assert (checksums(page), links(page, "/api/v1/files/")) == ({old["sha256"]}, set())
    assert "whose bytes expired" in page
