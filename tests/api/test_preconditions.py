"""The digest of a preview, and the header that carries it back."""

from datetime import UTC, datetime

import pytest
from fastapi import FastAPI
from fastapi.testclient import TestClient

from auxstage.api import problems
from auxstage.api.preconditions import IfMatch
from auxstage.catalog.previews import digest_of
from auxstage.errors import ConflictError


@pytest.fixture(scope="module")
def client():
    app = FastAPI()
    problems.install(app)

    @app.post("/change")
    def change(seen: IfMatch, conflict: bool = False) -> None:
        with seen.still_possible():
            if conflict:
                raise ConflictError("That is done already.")
        seen.check("abc")

    return TestClient(app)


@pytest.mark.parametrize(
    ("header", "status"),
    [
        ("abc", 200),
        ('"abc"', 200),
        ('"x", "abc"', 200),
        ("*", 200),
        ("abd", 412),
        ('W/"abc"', 412),
        ("", 412),
    ],
)
def test_a_change_is_made_only_on_the_digest_that_was_seen(client, header, status):
    assert client.post("/change", headers={"If-Match": header}).status_code == status


def test_a_conflict_is_a_moved_preview_only_for_a_caller_who_had_one(client):
    assert client.post("/change?conflict=true").status_code == 409
    moved = client.post("/change?conflict=true", headers={"If-Match": "abc"})
    assert (moved.status_code, moved.headers["content-type"]) == (412, "application/problem+json")
    assert "That is done already." in moved.json()["detail"]


def test_a_digest_follows_the_facts_but_not_the_order_of_a_set_or_mapping():
    noon = datetime(2017, 11, 28, 12, tzinfo=UTC)
    assert digest_of({"a": {1, None}, "b": noon}) == digest_of({"b": noon, "a": {None, 1}})
    different = [("a", "b"), ("b", "a"), ("ab",), (["a", "b"],), (1,), ("1",), (None,), (noon,), ()]
    assert len({digest_of(*facts) for facts in different}) == len(different)
    with pytest.raises(TypeError, match="has no digest"):
        digest_of(object())
