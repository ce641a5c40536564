import hashlib
from functools import partial

import pytest

from tests.forecast_files import assert_holds, new_run, profile

pytestmark = pytest.mark.both_backends


@pytest.fixture(scope="module")
def file(server):
    return server.deliver(profile(run=new_run()))["products"][0]["files"][0]


def test_download_matches_its_size_and_checksum(server, file):
    content = server.download(file)
    assert (len(content), hashlib.sha256(content).hexdigest()) == (file["size"], file["sha256"])
    assert_holds(content, profile())


@pytest.mark.disk_only
@pytest.mark.parametrize(("wanted", "status"), [("bytes=9999999999-", 416), ("bytes=5-1", 400)])
def test_range_that_does_not_fit_is_a_problem(server, file, wanted, status):
    refused = server.api.get(file["url"], headers={"Range": wanted})
    assert (refused.json()["status"], refused.headers["content-range"]) == (status, f"bytes */{file['size']}")


def test_download_resumes_and_revalidates(server, file):
    etag = server.api.head(file["url"]).headers["etag"]
    get = partial(server.api.get, file["url"], follow_redirects=True)
    rest = get(headers={"Range": "bytes=1000-", "If-Range": get().headers["etag"]})
    assert (rest.status_code, rest.content) == (206, server.download(file)[1000:])
    assert get(headers={"If-None-Match": etag}).status_code == 304
    assert get(headers={"Range": f"bytes={file['size']}-"}).status_code == 416
    assert server.api.head(file["url"]).headers["content-length"] == str(file["size"])
    assert file["name"] in get().headers["content-disposition"]


def test_only_files_of_products_can_be_downloaded(server, file):
    assert server.api.get(file["url"].replace(file["sha256"], "0" * 64)).status_code == 404
    assert server.api.get(f"/files/{file['sha256']}/token").status_code == 404


def test_correction_keeps_the_name_and_each_url_its_content(server):
    run = new_run()
    old, new = (server.deliver(profile(run=run, offset=n))["products"][0]["files"][0] for n in (0, 1))
    assert old["name"] == new["name"]
    assert_holds(server.download(old), profile())
    assert_holds(server.download(new), profile(offset=1))


def test_product_is_found_by_id_and_by_any_name_it_had(server):
    run = new_run()
    young, grown = (server.deliver(profile(step, run=run))["products"][0] for step in (3, 6))
    for key in (young["id"], young["name"], grown["name"], grown["name"].removesuffix(".nc")):
        found = server.get(f"/products/{key}")
        assert all(file.pop("statistics") for file in found["files"])
        assert found == {**grown, "state": "available", "removal": None}
    assert server.api.get("/products/unheard-of").status_code == 404


def test_cursor_gives_what_is_new_since(server):
    cursor = server.get("/products", limit=1000)["cursor"] or 0
    assert server.get("/products", cursor=cursor)["products"] == []
    made = server.deliver(profile(run=new_run()))["products"]
    assert server.get("/products", cursor=cursor)["products"] == [
        {**product, "state": "available", "removal": None} for product in made
    ]
    assert server.get("/products", cursor=cursor, type="AUX_MET_QP")["products"] == []
