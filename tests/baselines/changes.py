"""Change a service's baselines over HTTP, with registered tables, which cost no conversion."""

import hashlib
from itertools import count

from tests.inputs import OPEN, name_of

_SECONDS = count(1)


def offer(server, type_, file_class="OPER", validity=OPEN):
    """Register a candidate, and return its name."""
    minutes, seconds = divmod(next(_SECONDS), 60)
    name = name_of(type_, f"20200101T00{minutes:02}{seconds:02}", file_class, validity)
    entry = {"name": name, "url": f"file:///{name}", "size": 1, "sha256": checksum_of(name)}
    server.api.post("/products", json=[entry]).raise_for_status()
    return name


def checksum_of(name):
    return hashlib.sha256(name.encode()).hexdigest()


def post(server, action, *names, status=None, seen=None, **body):
    """Send a change or, if `action` says so, its dry run. Return the answer, which must have this status."""
    body |= {"products": names} if names else {}
    headers = {"If-Match": f'"{seen}"'} if seen else {}
    answer = server.api.post(f"/baselines/{action}", json={"reason": "A test"} | body, headers=headers)
    assert answer.status_code == status if status else answer.is_success, answer.text
    return answer.json()


def activated(server, type_, file_class="OPER", validity=OPEN, **body):
    """Register a table and activate it. Return its name."""
    name = offer(server, type_, file_class, validity)
    post(server, "activate", name, **body)
    return name


def given(server, type_, mode="NRTI", time="2021-03-03T10:00", **query):
    """Return the names of the tables of a type that the NO2 processor gets."""
    inputs = server.get("/resolve", processor="NO2", mode=mode, start=time, stop=time, **query)["inputs"]
    (found,) = (it for it in inputs if it["type"] == type_)
    return [product["name"] for product in found["products"]]
