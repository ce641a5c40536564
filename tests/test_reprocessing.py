"""A frozen campaign beside live operations, with corrections, a bad table and retention.

The test keeps its own account of what was delivered, and a log of every answer that it got.
"""

import csv
import hashlib
import io
import random
from typing import NamedTuple

import pytest

from tests.inputs import configuration
from tests.threaded_server import ThreadedServer

pytestmark = pytest.mark.both_backends

PACK = """
name = "XYZ"
default = true
modes = ["LIVE", "AGAIN"]

[types.CFG_L2____]
format = "key-value"
semi_static = true

[types.AUX_DAY___]
format = "opaque"

[types.AUX_BRIEF_]
format = "opaque"
retention = { OPER = "0s" }

[processors.L2]
inputs = [
    "CFG_L2",
    "FOR AUX_DAY SELECT LatestValCover(0, 0)",
    "FOR AUX_BRIEF SELECT LatestValCover(0, 0) OPTIONAL",
]
"""
DAYS = range(1, 5)


class Sent(NamedTuple):
    delivery: str
    name: str
    sha256: str


class Answer(NamedTuple):
    job: str
    day: int
    query: dict
    document: dict

    @property
    def files(self):
        products = (product for each in self.document["inputs"] for product in each["products"])
        return [file for product in products for file in product["files"]]


class Site:
    """Delivers and asks, and knows what each of the two lines of work should get."""

    def __init__(self, server):
        self.server, self.sent, self.log, self.dice = server, [], [], random.Random(13)
        # By type and day. A table has no day.
        self.live, self.campaign = {}, {}

    def send(self, type_, day=None):
        """Deliver new bytes. A day's file always has the same name, so a second one is a correction."""
        number = len(self.sent)
        period = (
            f"202001{day:02}T000000_202001{day + 1:02}T000000" if day else "00000000T000000_99999999T999999"
        )
        name = f"XYZ_OPER_{type_}_{period}_202001{day or number + 1:02}T000000.{'dat' if day else 'cfg'}"
        content = configuration(number)
        delivery = self.server.deliver(content, name)
        self.sent.append(sent := Sent(delivery["id"], name, hashlib.sha256(content).hexdigest()))
        if day:
            self.live[type_, day] = sent
        return sent

    def post(self, path, **body):
        answer = self.server.api.post(path, json={"reason": "A test", **body})
        assert answer.is_success, answer.text
        return answer.json()

    def ask(self, day, expected, **query):
        """Resolve under an id that may have asked before, and check the files and their bytes."""
        job = f"=job <{self.dice.randrange(6)}>, {query.get('campaign', 'live')}"
        query |= {"processor": "L2", "start": f"2020-01-{day:02}T10:00", "stop": f"2020-01-{day:02}T11:00"}
        self.log.append(answer := Answer(job, day, query, self.server.get("/resolve", job=job, **query)))
        wanted = {sent.sha256 for (_, its_day), sent in expected.items() if its_day in (None, day)}
        assert {hashlib.sha256(self.server.download(file)).hexdigest() for file in answer.files} == wanted
        return answer

    def work(self):
        """Have both lines resolve every day, and then check every recall."""
        for day in DAYS:
            self.ask(day, self.live, mode="LIVE")
            if self.campaign:
                self.ask(day, self.campaign, campaign="v2")
        for sent in self.sent:
            assert self.recalled(delivery=sent.delivery) == self.logged("sha256", sent.sha256)
        for name in {sent.name for sent in self.sent}:
            assert self.recalled(product=name) == self.logged("name", name)

    def recalled(self, **query):
        jobs = self.server.get("/recall", **query)["jobs"]
        return sorted((job["job"], int(job["start"][8:10]), job["resolved_again"]) for job in jobs)

    def logged(self, key, value):
        """Each job and day that was ever given such a file, and whether its last answer is without it."""
        had = {}
        for answer in self.log:
            had.setdefault((answer.job, answer.day), []).append(
                any(file[key] == value for file in answer.files)
            )
        return sorted((*asked, not answers[-1]) for asked, answers in had.items() if any(answers))

    def is_kept(self, sent):
        return self.server.api.get(f"/files/{sent.sha256}/{sent.name}").status_code != 410


@pytest.fixture
def site(tmp_path, backend):
    (packs := tmp_path / "packs").mkdir()
    (packs / "xyz.toml").write_text(PACK)
    settings = {"PACKS": str(packs), "EXPIRY_GRACE": "0s", "KEEP_CORRECTED": "0s", **backend()}
    # The test starts each pass of retention. One of the service's own could come before the campaign.
    with ThreadedServer(tmp_path / "data", RETENTION_EVERY="0", **settings) as server:
        yield Site(server)


@pytest.mark.slow
def test_a_campaign_and_operations_leave_each_other_alone_and_every_recall_is_exact(site):
    table = "CFG_L2____", None
    first = site.live[table] = site.send(*table)
    site.post("/baselines/activate", products=[first.name])
    for day in DAYS:
        site.send("AUX_DAY___", day)
    site.post("/campaigns", name="early", mode="AGAIN", frozen=True)
    brief = site.send("AUX_BRIEF_", 2)
    site.post("/campaigns", name="v2", mode="AGAIN", frozen=True)
    site.post("/campaigns/early/close")
    site.campaign = dict(site.live)
    site.work()

    # The campaign takes a better table, while operations get a bad one and corrections.
    better = site.campaign[table] = site.send(*table)
    site.post("/baselines/activate", products=[better.name], campaign="v2")
    bad = site.live[table] = site.send(*table)
    site.ask(1, site.live, mode="LIVE", **{"with": bad.name})
    site.post("/baselines/activate", products=[bad.name])
    uncorrected = site.live["AUX_DAY___", 1]
    site.send("AUX_DAY___", 1)
    site.work()

    rollback = site.post("/baselines/rollback")
    site.live[table] = first
    assert rollback["recall"]["count"] == len(site.logged("name", bad.name)) > 0
    rows = list(
        csv.DictReader(io.StringIO(site.server.api.get(f"{rollback['recall']['url']}&format=csv").text))
    )
    assert sorted(row["job"] for row in rows) == [f"'{job}" for job, *_ in site.logged("name", bad.name)]
    site.post(f"/products/{bad.name}/withdraw")
    site.server.api.post("/retention").raise_for_status()
    del site.live["AUX_BRIEF_", 2]
    site.work()

    # A file that the campaign is given turns out to be bad.
    wrong = site.live.pop(("AUX_DAY___", 3))
    withdrawal = site.post(f"/deliveries/{wrong.delivery}/withdraw")
    assert (withdrawal["recall"]["count"], withdrawal["campaigns"]) == (
        len(site.logged("name", wrong.name)),
        ["v2"],
    )
    assert [notice["delivery"] for notice in site.server.get("/campaigns/v2")["withdrawals"]] == [
        wrong.delivery
    ]
    assert wrong.delivery in site.ask(3, site.campaign, campaign="v2").document["warnings"][0]
    site.send("AUX_DAY___", 3)
    site.server.api.post("/retention").raise_for_status()
    site.work()

    site.post("/campaigns/v2/advance")
    site.campaign = site.live | {table: better}
    site.work()
    site.post("/campaigns/v2/promote", modes=["LIVE", "AGAIN"])
    site.post("/campaigns/v2/close")
    site.live[table], site.campaign = better, {}
    site.server.api.post("/retention").raise_for_status()
    site.work()
    assert not any(map(site.is_kept, (brief, uncorrected, wrong)))
    for answer in site.log:
        assert site.server.get("/resolve", **answer.query, as_of=answer.document["as_of"]) == answer.document
