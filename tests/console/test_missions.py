"""The chosen mission stays chosen, and the one that is marked is the one that is shown."""

import re
from urllib.parse import parse_qs, urlsplit

import pytest

from auxstage.console.mission_links import in_mission
from tests.console.clients import signed_in
from tests.console.markup import parse, values_of
from tests.threaded_server import ThreadedServer

PACK = """
name = "TOY"
file_classes = ["OPER"]
modes = ["LIVE"]
[types.CFG_TOY___]
format = "key-value"
semi_static = true
[processors.L2]
inputs = ["CFG_TOY"]
"""


@pytest.fixture(scope="module")
def toy(tmp_path_factory, _clean_environment):
    """A browser's client, and the pages of things that belong to TOY, the only mission that has data."""
    folder = tmp_path_factory.mktemp("missions")
    (folder / "packs").mkdir()
    (folder / "packs/toy.toml").write_text(PACK)
    with ThreadedServer(folder / "data", PACKS=str(folder / "packs")) as server:
        client = signed_in(server)
        name = "TOY_OPER_CFG_TOY____20200101T000000_99999999T999999_20200101T000000.cfg"
        delivery = server.deliver(b"a = 1\n", name, activate=True, reason="The first")
        campaign = {"name": "again", "mission": "TOY", "mode": "LIVE", "reason": "A trial"}
        server.api.post("/campaigns", json=campaign).raise_for_status()
        client.headers["Accept"] = "text/html"
        product = delivery["products"][0]["id"]
        yield (
            client,
            (f"/deliveries/{delivery['id']}", f"/products/{product}", "/baselines/1", "/campaigns/again"),
        )


def marked(page):
    return page.one("nav", aria_label="Mission").one(aria_current="true").text


def ways_out(page):
    """Each address of a page that a link, a slow part or a form leads to, unless its words name a mission."""
    for element in page.one("body").walk():
        addresses = [element[name] for name in ("href", "data-load", "data-then", "data-url")]
        if element["action"]:
            addresses.append(f"{element['action']}?mission={''.join(values_of(element).get('mission', ''))}")
        if not (element.tag == "a" and re.search(r"\b(TOY|S5P|GOME2?|MIPAS|SCIAMACHY)$", element.text)):
            yield from (it for it in addresses if it and it[0] == "/" and it[:5] not in ("/api/", "/sign"))


def mission_in(address):
    return parse_qs(urlsplit(address).query).get("mission")


@pytest.mark.parametrize("mission", ["TOY", "S5P"])
def test_every_way_out_of_every_page_keeps_the_chosen_mission(toy, mission):
    client, _ = toy
    starts = ("/", "/nothing", "/products/nothing", "/resolve?processor=L2&start=x", "/resolve?processor=L2")
    waiting, seen = [f"{path}{'&' if '?' in path else '?'}mission={mission}" for path in starts], set()
    while waiting:
        address = waiting.pop()
        page = parse(client.get(address, follow_redirects=True).text)
        # What belongs to another mission is the next test's.
        if marked(page) != mission:
            assert f"This belongs to {marked(page)}" in page.one(id="mission-note").text, address
            continue
        for way in ways_out(page):
            assert mission_in(way) == [mission], (address, way)
            if (path := urlsplit(way).path) not in seen and path != "/docs" and "{" not in path:
                seen.add(path)
                waiting.append(way)
    assert seen >= {"/timeline", "/audit", "/tokens", "/retention/dry-run"}


def test_page_of_another_missions_thing_marks_that_mission_and_says_so(toy):
    client, paths = toy
    for path in paths:
        page = parse(client.get(path, params={"mission": "S5P"}).text)
        assert marked(page) == "TOY", path
        assert mission_in(page.one(id="mission-note").one("a")["href"]) == ["S5P"]
        assert {tuple(mission_in(way) or ()) for way in ways_out(page)} == {("TOY",)}, path

    unchosen = parse(client.get(paths[0]).text)
    assert (marked(unchosen), unchosen.all(id="mission-note")) == ("TOY", [])
    assert marked(parse(client.get("/impact?baseline=1").text)) == "TOY"


def test_default_mission_stays_chosen_although_only_another_has_data(toy):
    client, _ = toy
    assert client.get("/").headers["location"] == "/?mission=TOY"
    status = parse(client.get("/timeline?mission=S5P").text).one("nav", aria_label="Pages").all("a")[0]
    assert marked(parse(client.get(status["href"], follow_redirects=True).text)) == "S5P"


def test_redirect_keeps_the_mission_and_a_page_of_all_missions_says_so(toy):
    client, _ = toy
    assert client.get("/baselines?campaign=again&mission=TOY").headers["location"].endswith("n?mission=TOY")
    assert "all missions" in parse(client.get("/deliveries?mission=S5P").text).one(id="mission-note").text


@pytest.mark.parametrize(
    ("address", "expected"),
    [
        ("/a#b?c", "/a?mission=A%26B#b?c"),
        ("/a?submission=1", "/a?submission=1&mission=A%26B"),
        *((same, same) for same in ("/a?mission=C", "/api/v1/files/a", "//host/a", "https://host/", "#a")),
    ],
)
def test_mission_is_added_only_to_a_page_that_names_none(address, expected):
    assert in_mission(address, "A&B") == expected
