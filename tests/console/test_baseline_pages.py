"""What the pages say of a table is what the resolver does with it."""

import html
import random
import re
from pathlib import Path

import numpy as np
import pytest

from auxstage import console
from tests.baselines.changes import activated, given, offer, post
from tests.console.clients import new_token, signed_in
from tests.inputs import configuration, name_of, table
from tests.serving import invoke


@pytest.fixture(scope="module")
def client(server):
    return signed_in(server)


def text_of(page, pattern=".*"):
    part = re.search(pattern, page.raise_for_status().text, re.DOTALL)[0]
    return " ".join(html.unescape(re.sub("<[^>]*>", "", part)).split())


def badges(client, name):
    return text_of(client.get(f"/products/{name}"), '<span id="state".*?</header>')


def test_only_the_macro_that_knows_the_resolver_calls_a_table_active():
    templates = Path(console.__file__).with_name("templates").glob("*.html")
    badge = re.compile(r"""state\(\(?["'](active|pinned)|data-done="[^"]*activated""")
    assert [path.name for path in templates if badge.search(path.read_text())] == []


def test_table_that_another_outranks_is_not_called_active(server, client):
    own, general = activated(server, "LUT_NO2AMF", "NRTI"), offer(server, "LUT_NO2AMF")
    warning = f"In NRTI, processors get {own} in place of {general}."
    assert warning in text_of(client.get(f"/baselines/preview?activate={general}"))
    made = post(server, "activate", general)
    assert made["warnings"] == [warning]
    assert [given(server, "LUT_NO2AMF", mode) for mode in ("NRTI", "OFFL")] == [[own], [general]]
    assert badges(client, general) == "active in OFFL, RPRO outranked in NRTI"
    assert (
        f"{general}  (outranked by {own})"
        in invoke("baseline", "show", URL=server.url, TOKEN=server.token).stdout
    )
    assert badges(client, own) == "active in NRTI"
    for path in (f"/products/{general}", "/baselines", f"/baselines/{made['number']}"):
        assert warning.replace(general, "it") in text_of(client.get(path))

    successor = activated(server, "LUT_NO2AMF", validity="20240101T000000_99999999T999999", modes=["RPRO"])
    assert badges(client, general) == "active in OFFL partly outranked in RPRO outranked in NRTI"
    since = f"In RPRO, for what is sensed from 2024-01-01 00:00, processors get {successor} in place"
    assert since in text_of(client.get(f"/products/{general}"))
    post(server, "remove", own, general, successor)


def test_outranked_periods_are_where_the_resolver_gives_another(server):
    chance, held = random.Random(16), {}
    for start in range(2010, 2017):
        stop = chance.choice([*range(start + 1, 2019), 9999])
        validity = f"{start}0101T000000_" + (f"{stop}0101T000000" if stop < 9999 else "99999999T999999")
        file_class = chance.choice(["OPER", "OPER", "NRTI"])
        held[offer(server, "LUT_NO2AMF", file_class, validity)] = range(start, stop), file_class
    post(server, "activate", *held)
    periods, losses = server.get("/baselines/active")["outranked"], 0
    for mode in ("NRTI", "OFFL"):
        for year in range(2010, 2020):
            time = f"{year}-06-01"
            valid = {name for name, (years, its) in held.items() if year in years and its in ("OPER", mode)}
            lost = {
                it["product"]["name"]
                for it in periods
                if mode in it["modes"] and it["start"] < time < (it["stop"] or "9999")
            }
            assert valid - lost == set(given(server, "LUT_NO2AMF", mode, time))
            losses += len(lost)
    assert losses > 5
    post(server, "remove", *held)


def test_scheduled_table_is_neither_active_nor_a_candidate(server, client):
    old, new = activated(server, "CFG_NO2___"), offer(server, "CFG_NO2___")
    number = post(server, "activate", new, at="2999-01-01", modes=["RPRO"])["number"]
    assert (badges(client, new), badges(client, old)) == ("scheduled for RPRO", "active in NRTI, OFFL, RPRO")
    for name, verb in ((new, "enter"), (old, "leave")):
        page = client.get(f"/products/{name}")
        assert f"scheduled to {verb} the baseline of RPRO at 2999-01-01 00:00:00" in text_of(page)
        assert 'id="withdraw"' not in page.text
    assert f"Files that it will change removed {old}" in text_of(client.get(f"/baselines/{number}"))
    trail = text_of(client.get("/audit"))
    assert f"Baseline {number} scheduled for 2999-01-01" in trail
    assert f"Baseline {number - 1} A test" in trail
    assert "CFG_NO2___ OPER scheduled" in text_of(client.get("/baselines"))
    printed = invoke("baseline", "cancel", str(number), "--reason", "No", URL=server.url, TOKEN=server.token)
    assert f"- {new}" in printed.stdout
    assert "scheduled" not in badges(client, new)


def test_pin_of_earlier_bytes_is_not_shown_as_a_pin_of_the_correction(server, client):
    snow = offer(server, "AUX_NISE__", validity="20210303T000000_20210304T000000")
    post(server, "pin", snow)
    assert badges(client, snow) == "pinned in RPRO"
    server.api.post(
        "/products", json=[{"name": snow, "url": "file:///new", "sha256": "0" * 64}]
    ).raise_for_status()
    assert badges(client, snow) == "earlier files pinned in RPRO available"


def test_active_table_says_how_to_retire_it_and_only_an_operator_can(server, client):
    name = activated(server, "LUT_AAI___")
    reader = signed_in(server, new_token(server, "reader")["token"])
    for visitor, may in ((client, True), (reader, False)):
        page = visitor.get(f"/products/{name}")
        assert ("How to retire it" in page.text, "baselines/remove" in page.text) == (True, may)
    assert reader.get(f"/baselines/preview?remove={name}").status_code == 403
    assert "How to retire it" not in client.get(f"/products/{offer(server, 'LUT_AAI___')}").text
    post(server, "remove", name)


@pytest.mark.parametrize(
    ("query", "said"),
    [
        ("activate=%3Cb%3Enone", "<b>none"),
        ("remove=x&at=2001-01-01", "is past"),
        ("pin=x&mode=SLOW", "Unknown mode"),
    ],
)
def test_refused_preview_says_why_and_has_no_digest(client, query, said):
    page = client.get(f"/baselines/preview?{query}")
    assert said in text_of(page, "<p[^>]*data-refusal.*?</p>")
    assert "data-preview" not in page.text


def test_comparison_leaves_out_the_table_itself_and_tells_a_namesake_from_it(server, client):
    name = name_of("CFG_AER_AI")
    server.deliver(configuration(1), name)
    post(server, "activate", name, modes=["RPRO"])
    assert server.get(f"/products/{name}/comparison")["comparisons"] == []
    assert "No other CFG_AER_AI is active" in text_of(client.get(f"/products/{name}/comparison"))
    assert not server.get(f"/products/{name}/comparison", against=name)["comparisons"][0]["replaces"]
    (correction,) = server.deliver(configuration(2), name)["products"]
    page = client.get(f"/products/{correction['id']}/comparison")
    assert "It replaces another file of the same name" in text_of(page)


@pytest.mark.slow
def test_comparison_counts_nan_and_fill_apart(server, client):
    def spoil(dataset):
        variable = max(_variables(dataset), key=lambda it: it.size)
        values = variable[:].reshape(-1)
        values[:3], values[3:5] = np.nan, np.ma.masked
        values[5] += 1
        variable[:] = values.reshape(variable.shape)

    old, new = name_of("LUT_AAI___", "20210101T000000"), name_of("LUT_AAI___", "20220101T000000")
    server.deliver(table("LUT_AAI___"), old, activate=True)
    server.deliver(table("LUT_AAI___", edit=spoil), new, force=True, reason="To compare")
    printed = invoke("baseline", "compare", new, URL=server.url, TOKEN=server.token).stdout
    for text in (text_of(client.get(f"/products/{new}/comparison")), printed):
        counts = re.findall(r"(\d+) of [\d,]+ (differ|turn from number to [a-zA-Z]+)", text)
        assert counts == [
            ("1", "differ"),
            ("2", "turn from number to fill"),
            ("3", "turn from number to NaN"),
        ]


def _variables(group):
    yield from group.variables.values()
    for child in group.groups.values():
        yield from _variables(child)
