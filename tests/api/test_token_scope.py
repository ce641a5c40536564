"""A token with a scope brings nothing else, whatever the door and whatever it claims."""

import gzip
import uuid
from datetime import timedelta
from types import SimpleNamespace

import pytest

from tests.api import tus
from tests.forecast_files import new_run, profile, surface
from tests.inputs import DAY, archive, configuration, name_of, snow

pytestmark = pytest.mark.both_backends

NISE = "NISE_SSMISF18_20171128.HDFEOS"
FORECAST = "S5P_OFFL_AUX_MET_2D_20171128T150000_20171129T000000_20171128T120000.nc"


@pytest.fixture
def holder(server):
    """`holder(**scope)` makes a provider's token, and gives its name and a client that sends it."""
    clients = []

    def holder(**scope):
        wanted = {"name": f"feed-{uuid.uuid4().hex[:6]}", "role": "provider", **scope}
        made = server.api.post("/tokens", json=wanted).raise_for_status().json()
        clients.append(api := server.api_client(made["token"]))
        return SimpleNamespace(name=made["name"], api=api)

    yield holder
    for client in clients:
        client.close()


@pytest.fixture
def nise(holder):
    return holder(types=["AUX_NISE__"])


def post(sender, content, filename="delivery", /, **query):
    return sender.api.post(
        "/deliveries", params={"filename": filename, "wait": True, **query}, content=content
    )


def contents(server):
    """Return all that a delivery could have left behind."""
    listed = server.get("/products", state="all", limit=1000)["products"]
    return listed, server.get("/held-steps"), sorted(it.key for it in server.store.listing("files"))


def assert_refused(response, sender, status, outside="AUX_MET_2D of S5P", scope="AUX_NISE__"):
    assert response.status_code == status, response.text
    assert outside in response.json()["detail"]
    assert f"The scope of the token {sender.name!r} is {scope}," in response.json()["detail"]


WRAPPINGS = {
    "beside a file of its own": lambda grib: archive([(NISE, snow()), ("step", grib)]),
    "plain": lambda grib: grib,
    "gzip": gzip.compress,
    "gzip in a zip": lambda grib: archive([("step.gz", gzip.compress(grib))], "zip"),
}


@pytest.mark.slow_after_first
@pytest.mark.parametrize("wrapping", WRAPPINGS)
def test_forecast_is_refused_in_any_wrapping_and_nothing_of_it_stays(server, nise, wrapping):
    before = contents(server)
    assert_refused(post(nise, WRAPPINGS[wrapping](surface(run=new_run()))), nise, 422)
    assert contents(server) == before


@pytest.mark.disk_only
def test_forecast_is_refused_under_a_false_name_or_type_and_in_a_nested_archive(server, nise):
    grib, before = surface(run=new_run()), contents(server)
    nested = archive([("inner.zip", archive([("step", grib)], "zip"))])
    answers = [post(nise, grib, NISE), post(nise, grib, type="AUX_NISE__"), post(nise, nested)]
    assert [answer.json()["state"] for answer in answers] == ["rejected"] * 3
    assert contents(server) == before


@pytest.mark.disk_only
def test_own_type_is_taken_with_the_copy_that_the_service_makes_and_again_as_a_duplicate(nise):
    day = DAY + timedelta(days=1)
    first, again = (
        post(nise, content, f"NISE_SSMISF18_{day:%Y%m%d}.HDFEOS").json() for content in [snow(day)] * 2
    )
    assert (first["state"], again["state"]) == ("done", "duplicate")
    assert sorted(product["type"] for product in first["products"]) == ["AUX_NISERG", "AUX_NISE__"]


@pytest.mark.disk_only
def test_step_that_would_complete_a_held_one_is_refused(server, nise):
    run = new_run()
    server.deliver(surface(parameters=[134], run=run))
    before = contents(server)
    assert f"{run:%Y-%m-%d}" in str(before[1])
    assert_refused(post(nise, surface(parameters=[206, 31, 141, 165, 166], run=run)), nise, 422)
    assert contents(server) == before


def test_known_forecast_is_no_duplicate_and_cannot_be_corrected(server, nise):
    run = new_run()
    (product, *_) = server.deliver(grib := surface(run=run))["products"]
    converted, before = server.api.get(product["files"][0]["url"], follow_redirects=True), contents(server)
    assert_refused(post(nise, grib), nise, 422)
    assert_refused(post(nise, surface(run=run, offset=1)), nise, 422)
    assert_refused(post(nise, converted.content, product["files"][0]["name"]), nise, 422)
    assert contents(server) == before


@pytest.mark.disk_only
def test_known_table_under_a_name_that_says_nothing_is_no_duplicate(server, nise):
    server.deliver(content := configuration(uuid.uuid4().hex), name_of("CFG_O3_TPR"))
    assert_refused(post(nise, content), nise, 422, "CFG_O3_TPR of S5P")


def test_upload_is_judged_by_its_sender_even_if_an_operator_completes_it(server, nise):
    grib, before = surface(run=new_run()), contents(server)
    for finisher in (nise, server):
        url = tus.create(nise, len(grib), filename=(name := uuid.uuid4().hex)).headers["location"]
        tus.patch(finisher, url, 0, grib).raise_for_status()
        assert f"The scope of the token {nise.name!r} is AUX_NISE__" in server.fate_of(name)["reason"]
    anothers = tus.create(server, len(grib), filename="another's").headers["location"]
    assert tus.patch(nise, anothers, 0, grib).status_code == 404
    assert contents(server) == before


@pytest.mark.disk_only
def test_claim_outside_the_scope_is_refused_at_the_door_and_no_parameter_widens_it(server, nise):
    assert_refused(post(nise, b"x", type="aux_met_2d"), nise, 403, "AUX_MET_2D")
    assert_refused(tus.create(nise, 1, type="AUX_MET_2D"), nise, 403, "AUX_MET_2D")
    for key in ("scope", "types", "sender"):
        assert post(nise, b"x", **{key: "AUX_MET_2D"}).status_code == 422
        assert tus.create(nise, 1, **{key: "AUX_MET_2D"}).status_code == 422
    assert nise.name not in [delivery["sender"] for delivery in server.get("/deliveries")["deliveries"]]


def test_retry_is_refused_too_but_an_operator_may_take_the_file_in(server, nise):
    def retry(sender, delivery):
        return sender.api.post(f"/deliveries/{delivery['id']}/retry", params={"wait": True, "filename": "f"})

    own = post(nise, surface(run=new_run())).json()
    # It is rejected only for its name, which a retry can change.
    anothers = post(server, surface(run=new_run()), NISE).json()
    assert_refused(retry(nise, own), nise, 422)
    assert_refused(retry(nise, anothers), nise, 403, "was sent by 'token-file'")
    taken = [retry(server, delivery).json() for delivery in (own, anothers)]
    assert [(it["state"], it["sender"]) for it in taken] == [("done", "token-file")] * 2


def test_registration_is_refused_whole_for_one_entry_that_is_typed_or_named_outside(server, nise):
    own = {"name": "NISE_SSMISF18_20100101.HDFEOS", "url": "file:///archive/nise"}
    forecast, before = {"name": FORECAST, "url": "file:///archive/met"}, contents(server)
    times = {"validity_start": "2017-11-28", "validity_stop": "2017-11-29", "generated_at": "2017-11-28"}
    for entry in (forecast, forecast | {"type": "AUX_NISE__"}, own | times | {"type": "AUX_MET_2D"}):
        response = nise.api.post("/products", json=[own, entry])
        assert_refused(response, nise, 403)
        assert response.json()["detail"].startswith("Entry 2")
    assert contents(server) == before
    assert nise.api.post("/products", json=[own]).json()["added"] == 1


@pytest.mark.disk_only
def test_scope_of_missions_leaves_out_the_others(holder):
    gome, s5p, grib = holder(missions=["gome"]), holder(missions=["S5P"]), surface(run=new_run())
    scope = "any type of GOME"
    assert_refused(post(gome, grib), gome, 422, scope=scope)
    assert_refused(post(gome, grib, mission="S5P"), gome, 403, "a file of S5P", scope)
    registered = gome.api.post("/products", json=[{"name": FORECAST, "url": "file:///archive/met"}])
    assert_refused(registered, gome, 403, scope=scope)
    assert post(s5p, grib).json()["state"] == "done"


@pytest.mark.disk_only
def test_grib_needs_each_type_that_it_holds(holder):
    run, sender = new_run(), holder(types=["AUX_MET_2D"])
    both = post(sender, surface(run=run) + profile(run=run))
    assert_refused(both, sender, 422, "holds AUX_MET_TP of S5P.", "AUX_MET_2D")
    assert post(sender, surface(run=run)).json()["state"] == "done"


@pytest.mark.disk_only
def test_token_without_a_scope_brings_anything(server, holder):
    assert post(holder(), surface(run=new_run())).json()["state"] == "done"
    server.drop("dropped", surface(run=new_run()))
    assert server.fate_of("dropped")["state"] == "done"


@pytest.mark.disk_only
def test_scope_is_stored_as_the_packs_spell_it_and_audited(server, holder):
    name = holder(types=["aux_nise", "AUX_MET_2D", "AUX_NISE__"], missions=["s5p"]).name
    scope = {"types": ["AUX_MET_2D", "AUX_NISE__"], "missions": ["S5P"]}
    (listed,) = (token for token in server.get("/tokens")["tokens"] if token["name"] == name)
    assert scope.items() <= listed.items()
    (entry,) = server.get("/audit", action="token.create", limit=1)["entries"]
    assert entry["details"] == {"role": "provider", **scope}


@pytest.mark.disk_only
@pytest.mark.parametrize(
    ("wanted", "field", "said"),
    [
        ({"types": ["AUX_NICE__"]}, "types", "Did you mean AUX_NISE__"),
        ({"types": ["AUX_NISE__"], "missions": ["GOME"]}, "types", "S5P has it"),
        ({"missions": ["S6"]}, "missions", "Unknown mission 'S6'"),
        ({"types": []}, "types", "is empty"),
        ({"missions": []}, "missions", "is empty"),
        ({"types": [""]}, "types", "Unknown type"),
        ({"missions": [""]}, "missions", "Unknown mission"),
        ({"types": "AUX_NISE__"}, "types", "list"),
        ({"types": ["AUX_NISE__"], "role": "operator"}, "role", "An operator may change everything"),
        ({"missions": ["S5P"], "role": "reader"}, "role", "A reader brings nothing"),
    ],
)
def test_scope_that_is_unknown_or_cannot_be_enforced_is_refused(server, wanted, field, said):
    refusal = server.api.post("/tokens", json={"name": "never made", "role": "provider", **wanted}).json()
    assert (refusal["status"], refusal["field"]) == (422, field)
    assert said in refusal["detail"]
