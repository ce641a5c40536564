import base64
import hashlib
import socket
import uuid
from urllib.parse import urlsplit

import pytest
from tusclient.client import TusClient

from tests.api.tus import BODY, TUS, create, offset_of, patch
from tests.inputs import soft_calibration
from tests.serving import eventually

pytestmark = pytest.mark.both_backends


@pytest.fixture
def content():
    return soft_calibration(history=str(uuid.uuid4()))


def fate(server, url):
    path = f"/deliveries/{url.rpartition('/')[2]}"
    eventually(lambda: server.get(path)["ended_at"])
    return server.get(path)


def half_sent(server, url, content):
    """A connection that holds the upload, and has sent half of what it announced."""
    address = urlsplit(url)
    connection = socket.create_connection((address.hostname, address.port), timeout=60)
    headers = BODY | {
        "Authorization": f"Bearer {server.token}",
        "Upload-Offset": 0,
        "Content-Length": len(content),
        "Expect": "100-continue",
    }
    lines = [
        f"PATCH {address.path} HTTP/1.1",
        "Host: localhost",
        *(f"{k}: {v}" for k, v in headers.items()),
        "",
        "",
    ]
    connection.sendall("\r\n".join(lines).encode())
    # The route asks for the body once it holds the upload. Until then it could take it from a later request.
    assert connection.recv(100) == b"HTTP/1.1 100 Continue\r\n\r\n"
    connection.sendall(content[: len(content) // 2])
    return connection


def test_stock_tus_client_uploads_in_parts_and_resumes(server, write, content):
    client = TusClient(f"{server.url}/api/v1/uploads", {"Authorization": f"Bearer {server.token}"})
    metadata = {"filename": "é new.nc", "file_class": "test", "sha256": hashlib.sha256(content).hexdigest()}
    options = {"file_path": str(write(content)), "chunk_size": 30_000, "upload_checksum": True}
    first = client.uploader(metadata=metadata, **options)
    first.upload(stop_at=60_000)
    second = client.uploader(url=first.url, **options)
    assert second.offset == 60_000
    second.upload()
    delivery = fate(server, first.url)
    assert (delivery["state"], delivery["filename"]) == ("done", "é new.nc")
    assert server.download(delivery["products"][0]["files"][0]) == content
    assert offset_of(server, first.url) == len(content)


@pytest.mark.parametrize("noticed", [True, False])
def test_upload_goes_on_after_a_broken_connection(server, content, noticed):
    url = create(server, len(content)).headers["location"]
    with half_sent(server, url, content) as broken:
        server.get("/products")
        if noticed:
            broken.close()
        server.get("/products")
        offset = offset_of(server, url)
        assert patch(server, url, offset, content[offset:]).status_code == 204
        if not noticed:
            broken.sendall(bytes(len(content) - len(content) // 2))
            assert b" 409 " in broken.recv(100)
    assert server.download(fate(server, url)["products"][0]["files"][0]) == content


def test_request_that_does_not_fit_changes_nothing(server):
    url = create(server, 10).headers["location"]
    assert patch(server, url, 0, b"1234").status_code == 204
    wrong_checksum = {"Upload-Checksum": "sha1 " + base64.b64encode(bytes(20)).decode()}
    refusals = [
        patch(server, url, 0, b"1234"),
        patch(server, url, 4, b"1234567"),
        patch(server, url, 4, b"56", **wrong_checksum),
        patch(server, url, 4, b"56", **{"Content-Type": "text/plain"}),
        patch(server, url, 4, b"56", **{"Tus-Resumable": "0.2.2"}),
    ]
    assert [response.status_code for response in refusals] == [409, 413, 460, 415, 412]
    assert offset_of(server, url) == 4
    assert server.api.delete(url, headers=TUS).status_code == 204
    assert server.api.head(url, headers=TUS).status_code == 404


def test_post_may_stand_for_patch_and_every_answer_names_the_version(server):
    url = create(server, 10, type="application/x-netcdf", name="a").headers["location"]
    headers = BODY | {"Upload-Offset": "0", "X-HTTP-Method-Override": "PATCH"}
    answers = [server.api.post(url, content=b"1234", headers=headers) for _ in range(2)]
    assert [(a.status_code, a.headers["tus-resumable"]) for a in answers] == [(204, "1.0.0"), (409, "1.0.0")]


def test_upload_is_refused_before_its_first_byte(server):
    assert create(server, 1 << 40).status_code == 413
    assert "Did you mean LUT_NO2AMF" in create(server, 1, type="LUT_NO2AM").json()["detail"]
    assert "needs a reason" in create(server, 1, force="true").json()["detail"]


def test_wrong_sha256_rejects_the_delivery(server, content):
    url = create(server, len(content), sha256="ab" * 32).headers["location"]
    patch(server, url, 0, content)
    assert f"SHA-256 is {hashlib.sha256(content).hexdigest()}" in fate(server, url)["reason"]
    assert server.post(content, sha256="ab" * 32).status_code == 422


def test_head_gives_the_metadata_as_it_was_sent_and_afterwards_from_the_delivery(server):
    # é.bin, a key that the service ignores, and a type in another spelling than the pack's.
    sent = "filename w6kuYmlu,filetype,type bHV0X25vMmFtZg=="
    created = server.api.post("/uploads", headers=TUS | {"Upload-Length": "4", "Upload-Metadata": sent})
    url = created.headers["location"]
    patch(server, url, 0, b"12")
    assert server.api.head(url, headers=TUS).headers["upload-metadata"] == sent
    patch(server, url, 2, b"34")
    afterwards = server.api.head(url, headers=TUS).headers["upload-metadata"]
    assert afterwards == "filename w6kuYmlu,type TFVUX05PMkFNRg=="


@pytest.mark.disk_only
def test_openapi_gives_a_part_a_binary_body(server):
    paths = server.api.get(f"{server.url}/openapi.json").json()["paths"]
    content = paths["/api/v1/uploads/{upload_id}"]["patch"]["requestBody"]["content"]
    assert content["application/offset+octet-stream"] == {"schema": {"type": "string", "format": "binary"}}
