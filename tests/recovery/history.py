"""A short history with one of everything, and the answers that a service gives about it."""

import hashlib
import json
from datetime import timedelta

from tests.forecast_files import RUN, changed, geopotential, profile, surface
from tests.inputs import configuration, name_of

PACK = """
name = "XYZ"
modes = ["NRT"]

[types.AUX_BULL__]
format = "any"

[types.CFG_DEMO__]
format = "key-value"
semi_static = true

[processors.DEMO]
inputs = ["CFG_DEMO", "FOR AUX_BULL SELECT LatestValCover(0, 0)"]
"""
CAMPAIGN = "Collection-2"
DAY = "20171128T000000_20171129T000000"


def bulletin(day_made):
    return f"XYZ_OPER_AUX_BULL___{DAY}_2017110{day_made}T000000.txt"


def settings_file(day_made):
    return name_of("CFG_DEMO__", f"2017110{day_made}T000000").replace("S5P", "XYZ")


def irradiance(orbit):
    return f"S5P_OFFL_L1B_IR_UVN_20171128T112037_20171128T130206_{orbit:05}_02_020000_20171128T145217.nc"


def add_pack(data):
    (data / "packs").mkdir(parents=True)
    (data / "packs" / "xyz.toml").write_text(PACK)


def act(server, path, **body):
    response = server.api.post(path, json=body)
    assert response.is_success, response.text
    return response.json()


def resolution(server, **more):
    return server.get("/resolve", mission="XYZ", processor="DEMO", mode="NRT", start=RUN, stop=RUN, **more)


def selected(server):
    """The bytes that the pack's processor gets, by type."""
    inputs = resolution(server)["inputs"]
    return {it["type"]: server.download(it["products"][0]["files"][0]) for it in inputs if it["products"]}


FINALLY_SELECTED = {"CFG_DEMO__": configuration(1), "AUX_BULL__": b"corrected\n"}


def live_through(server):
    """Returns a moment after each event, and the secrets of a live token and a revoked one."""
    moments = []

    def then(_outcome):
        moments.append(resolution(server, job=f"job {len(moments) // 2}")["as_of"])

    then(server.deliver(configuration(1), settings_file(1), activate=True))
    then(server.deliver(b"first\n", bulletin(1)))
    then(server.deliver(b"corrected\n", bulletin(1)))
    assert server.deliver(b"first\n", bulletin(1))["state"] == "duplicate"
    then(mistake := server.deliver(b"miscorrected\n", bulletin(1)))
    then(act(server, f"/deliveries/{mistake['id']}/withdraw", reason="Sent by mistake"))
    then(server.deliver(b"bad\n", bulletin(2)))
    act(server, "/campaigns", name=CAMPAIGN, mission="XYZ", mode="NRT", frozen=True, reason="Once more")
    then(act(server, f"/products/{bulletin(2)}/withdraw", reason='Wrong "values" \\ ü\ttab\nline'))
    then(server.deliver(configuration(2), settings_file(2), activate=True))
    then(act(server, "/baselines/rollback", mission="XYZ", reason="Worse"))
    then(server.deliver(configuration(3), settings_file(3)))
    then(act(server, "/baselines/activate", campaign=CAMPAIGN, products=[settings_file(3)], reason="Newer"))
    then(act(server, f"/campaigns/{CAMPAIGN}/advance", reason="Without the bad one"))
    steps = geopotential() + surface(3) + profile(3)
    then(server.deliver(steps, "forecast"))
    then(server.deliver(changed(profile(3, offset=1), expver="0078"), "test suite"))
    assert server.post(b"GRIB and no more", "broken", wait=True).status_code == 422
    entries = [{"name": irradiance(orbit), "url": f"file:///archive/{orbit}"} for orbit in (1, 2)]
    then(server.api.post("/products", json=entries).raise_for_status())
    then(act(server, "/lost-runs", analysis=str(RUN - timedelta(hours=12)), reason="Never sent"))
    secrets = [act(server, "/tokens", name=name, role="reader")["token"] for name in ("live", "revoked")]
    server.api.delete("/tokens/revoked").raise_for_status()
    assert selected(server) == FINALLY_SELECTED
    return moments, secrets


def questions(moments):
    """Each is a path and its query."""
    granule = {"start": str(RUN + timedelta(hours=3)), "stop": str(RUN + timedelta(hours=3))}
    demo = {"mission": "XYZ", "processor": "DEMO", "mode": "NRT", **granule}
    return [
        *(("/resolve", {**demo, "as_of": at}) for at in moments),
        *(("/baselines/active", {"mission": "XYZ", "as_of": at}) for at in moments),
        ("/resolve", {"processor": "CO", "mode": "NRTI", **granule, "as_of": moments[-1]}),
        ("/select", {"type": "AUX_MET_2D", "policy": "ValIntersect", **granule, "as_of": moments[-1]}),
        # The campaign starts after the sixth.
        *(("/resolve", {**demo, "campaign": CAMPAIGN, "as_of": at}) for at in moments[6:]),
        ("/campaigns", {}),
        *(("/recall", {"product": name}) for name in (bulletin(1), settings_file(2))),
        ("/products", {"state": "all"}),
        ("/baselines", {"mission": "XYZ"}),
        ("/deliveries", {}),
        ("/lost-runs", {}),
        ("/tokens", {}),
        *(("/audit", {"action": it}) for it in ("delivery", "product", "baseline", "campaign", "token")),
    ]


def answers(server, asked):
    """Without the service's address, which changes."""
    given = [
        json.loads(json.dumps(server.get(path, **query)).replace(server.url, "")) for path, query in asked
    ]
    for (_, query), answer in zip(asked, given, strict=True):
        if "as_of" not in query:
            answer.pop("as_of", None)
        # Trying a token moves it.
        for token in answer.get("tokens", ()):
            token.pop("last_used_at", None)
    return given


def downloads(server):
    """The SHA-256 of the bytes behind each stored product's URLs."""
    files = [file for it in server.get("/products", state="all")["products"] for file in it["files"]]
    return {
        file["url"].removeprefix(server.url): hashlib.sha256(server.download(file)).hexdigest()
        for file in files
        if file["url"].startswith(server.url)
    }


def accepts(server, secret):
    return server.api.get("/products", headers={"Authorization": f"Bearer {secret}"}).is_success
