from datetime import timedelta
from functools import partial

import httpx
import pytest
from anyio.from_thread import start_blocking_portal

from auxstage.application import create_app
from auxstage.lifecycle import retention
from tests.forecast_files import RUN
from tests.in_process import Clock
from tests.inputs import configuration, name_of

GRANULE = {"start": str(RUN + timedelta(hours=4)), "stop": str(RUN + timedelta(hours=5))}


class Site:
    """The REST API of an in-process service, on a clock of our own."""

    def __init__(self, service, clock, portal):
        self.service, self.clock, self._portal = service, clock, portal
        app = create_app(service.deployment, None, None, {"anna": "secret"})
        self._client = httpx.AsyncClient(
            transport=httpx.ASGITransport(app),
            base_url="http://site.test/api/v1",
            headers={"Authorization": "Bearer secret"},
        )

    def request(self, method, path, **options):
        return self._portal.call(partial(self._client.request, method, path, **options))

    def post(self, path, status=None, **body):
        answer = self.request("POST", path, json={"reason": "A test", **body})
        assert answer.status_code in ([status] if status else [200, 201]), answer.text
        return answer.json()

    def get(self, path, status=200, **query):
        answer = self.request(
            "GET", path, params={key: value for key, value in query.items() if value is not None}
        )
        assert answer.status_code == status, answer.text
        return answer.json()

    def preview(self, path, **body):
        answer = self.request("POST", path, json=body, params={"dry_run": True})
        assert answer.status_code == 200, answer.text
        return answer.json()

    def confirm(self, path, preview, status=200, **body):
        """Confirm a dry run. If that succeeds, the answer and the audit entry must name the same files."""
        seen = {"If-Match": preview["digest"]}
        answer = self.request("POST", path, json={"reason": "A test", **body}, headers=seen)
        assert answer.status_code == status, answer.text
        if answer.is_success:
            entry = self.get(f"/audit/{answer.json()['named_files']['entry']}")
            assert self.named(preview) == self.named(answer.json()) == self.named(entry)
        return answer.json()

    def named(self, document):
        return [(file["change"], file["name"]) for file in document["named_files"]["files"]]

    def start(self, name="redo", mode="RPRO", **options):
        return self.post("/campaigns", 201, name=name, mode=mode, **options)

    def offer(self, label, file_class="OPER", **instructions):
        """Deliver a table. Of the label NO2:3, NO2 gives the type and 3 the content and generation time."""
        return self.service.deliver(configuration(label[-1]), self.name(label, file_class), **instructions)

    def name(self, label, file_class="OPER"):
        return name_of(f"CFG_{label[:-2]}".ljust(10, "_"), f"201{label[-1]}0101T000000", file_class)

    def activate(self, label, campaign=None, status=201, **options):
        return self.post(
            "/baselines/activate", status, products=[self.name(label)], campaign=campaign, **options
        )

    def label(self, product):
        return product and f"{product['type'][4:].rstrip('_')}:{product['generated_at'][3]}"

    def tables(self, campaign=None, mode="RPRO", as_of=None):
        """Return the labels of the tables that selection gives."""
        asked = {"policy": "ValIntersect", "mode": mode, "campaign": campaign, "as_of": as_of, **GRANULE}
        found = (self.get("/select", type=type_, **asked)["products"] for type_ in ("CFG_CO", "CFG_NO2"))
        return " ".join(self.label(product) for products in found for product in products)

    def select(self, campaign=None, type_="AUX_MET_TP", file_class="NRTI", **query):
        """Return the answer for all products of a type and class in the first day after the run."""
        day = {"start": str(RUN), "stop": str(RUN + timedelta(days=1)), "policy": "ValIntersect"}
        return self.get("/select", type=type_, file_class=file_class, campaign=campaign, **day | query)

    def downloads(self, answer):
        """Return the status of a download of each file of an answer, without repeats."""
        files = (file for product in answer["products"] for file in product["files"])
        return {self.request("HEAD", file["url"]).status_code for file in files}

    def retain(self, **length):
        self.clock.now += timedelta(**length, seconds=1)
        return retention.apply(self.service.deployment, "anna")


@pytest.fixture
def site(open_service):
    clock = Clock(RUN + timedelta(hours=6))
    service = open_service(clock=clock, keep_corrected="0")
    with start_blocking_portal() as portal:
        yield Site(service, clock, portal)
