"""What a bucket's refusals are called, and how the `AWS_` variables combine with the settings."""

import os
import ssl
import traceback
from datetime import UTC, datetime

import httpx
import pytest
import trustme

from auxstage.catalog import deliveries, uploads
from auxstage.deployment.deployment import store_of
from auxstage.ingest.bucket_uploads import BucketUploads
from auxstage.storage.bucket_errors import Failure
from auxstage.storage.store import StoreError
from tests.backends import ACCESS_KEY, SECRET_KEY, as_settings, free_port
from tests.serving import eventually, invoke
from tests.store_proxy import NOT_IMPLEMENTED, Refusal, StoreProxy, without_bulk_delete
from tests.threaded_server import ThreadedServer

DENIED = Refusal(403, "AccessDenied")


@pytest.fixture
def open_store(s3, tmp_path):
    return lambda **changes: store_of(as_settings(s3.new_store() | changes, data=tmp_path))


@pytest.fixture
def proxy(s3):
    with StoreProxy(s3.endpoint) as running:
        yield running


def refusals_of(store):
    """Return the tracebacks of each kind of request, as a log has them. The answer to HEAD has no body."""
    requests = [store.check, lambda: store.read("a"), lambda: list(store.listing("a"))]
    requests += [lambda: store.delete("a", "b"), lambda: store.find("a") or store.read("a")]
    found = []
    for request in requests:
        with pytest.raises(StoreError) as caught:
            request()
        found.append("".join(traceback.format_exception(caught.value)))
    return found


def tls_for(authority, name="127.0.0.1", **options):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert(name, **options).configure_cert(context)
    return context


@pytest.mark.parametrize(
    ("wrong", "cause", "remedy"),
    [
        ({"S3_SECRET_KEY": "hunter2"}, "secret key does not match", "AUXSTAGE_S3_SECRET_KEY"),
        ({"S3_ACCESS_KEY": "hunter2"}, "does not know the access key", "AUXSTAGE_S3_ACCESS_KEY"),
        ({"STORE_URL": "s3://absent"}, "no such bucket", "AUXSTAGE_STORE_URL"),
    ],
)
def test_wrong_setting_is_named_for_every_request(open_store, wrong, cause, remedy):
    for text in refusals_of(open_store(**wrong)):
        assert cause in text
        assert remedy in text
        assert "hunter2" not in text


def test_wrong_address_is_named(open_store, s3):
    with pytest.raises(StoreError, match="does not answer: the connection is refused"):
        open_store(S3_ENDPOINT=f"http://127.0.0.1:{free_port()}").check()
    with pytest.raises(StoreError, match="does not speak TLS"):
        open_store(S3_ENDPOINT=s3.endpoint.replace("http", "https")).check()


def test_skewed_clock_is_named(open_store, proxy):
    proxy.headers["x-amz-date"] = "20200101T000000Z"
    assert all("clock" in text for text in refusals_of(open_store(S3_ENDPOINT=proxy.endpoint)))


@pytest.mark.parametrize(
    ("refusal", "expected"),
    [
        (Refusal(400, "ExpiredToken", "<Token-0>hunter2</Token-0>"), "session token has expired"),
        (Refusal(400, "AuthorizationHeaderMalformed", "<Region>eu-west-1</Region>"), "REGION to eu-west-1"),
        (Refusal(301, "PermanentRedirect"), "in another region"),
        (DENIED, "denies access"),
        (Refusal(400, "XMinioAdminBucketQuotaExceeded"), "is full"),
        (Refusal(403, "QuotaExceeded"), "is full"),
        (Refusal(418, "Unheard", "hunter2"), "(418 Unheard)"),
    ],
    ids=lambda value: getattr(value, "code", ""),
)
@pytest.mark.slow_after_first
def test_refusal_is_named_without_its_text(open_store, proxy, refusal, expected):
    proxy.refusals["*"] = refusal
    texts = refusals_of(open_store(S3_ENDPOINT=proxy.endpoint))
    assert all(expected in text and "hunter2" not in text for text in texts)


def test_role_that_gives_no_keys_is_not_put_down_to_the_store():
    text = (
        "Error performing POST https://sts.example/?Action=AssumeRoleWithWebIdentity&WebIdentityToken=hunter2"
    )
    error = Failure.of(OSError(f"{text} - status code: 403 <Code>AccessDenied</Code>")).as_error("s3://a")
    assert "no role gave any" in str(error)
    assert "hunter2" not in str(error)


@pytest.mark.parametrize(
    ("certificate", "cause"),
    [
        ({"name": "other.example"}, "another name"),
        ({"not_after": datetime(2020, 1, 1, tzinfo=UTC)}, "expired"),
    ],
)
@pytest.mark.slow
def test_bad_certificate_is_named(open_store, s3, monkeypatch, certificate, cause):
    authority = trustme.CA()
    with StoreProxy(s3.endpoint, tls=tls_for(authority, **certificate)) as proxy:
        with authority.cert_pem.tempfile() as bundle:
            monkeypatch.setenv("AWS_CA_BUNDLE", bundle)
            store = open_store(S3_ENDPOINT=proxy.endpoint)
        with pytest.raises(StoreError, match=cause):
            store.find("a")


@pytest.mark.slow
def test_private_authority_is_trusted_once_it_is_named(open_store, s3, monkeypatch):
    authority = trustme.CA()
    with StoreProxy(s3.endpoint, tls=tls_for(authority)) as proxy, authority.cert_pem.tempfile() as bundle:
        with pytest.raises(StoreError, match=r"unknown authority\. Set AWS_CA_BUNDLE"):
            open_store(S3_ENDPOINT=proxy.endpoint).find("a")
        monkeypatch.setenv("AWS_CA_BUNDLE", bundle)
        open_store(S3_ENDPOINT=proxy.endpoint).check()


@pytest.mark.slow
def test_running_service_names_the_cause_and_recovers(s3, proxy, tmp_path, caplog):
    with ThreadedServer(tmp_path / "data", **s3.new_store() | {"S3_ENDPOINT": proxy.endpoint}) as server:

        def probe():
            return httpx.get(f"{server.url}/readyz", timeout=60, trust_env=False)

        proxy.refusals["*"] = Refusal(400, "ExpiredToken", "<Token-0>hunter2</Token-0>")
        eventually(lambda: probe().status_code == 503)
        for answer in (probe(), server.post(b"junk")):
            assert answer.status_code == 503
            assert "token has expired (400 ExpiredToken). Restart with a new" in answer.json()["detail"]
        eventually(lambda: "scanning the inbox failed" in caplog.text)
        proxy.refusals.clear()
        eventually(lambda: probe().status_code == 200)
    assert "token has expired" in caplog.text
    assert "hunter2" not in caplog.text


@pytest.mark.parametrize("command", ["migrate", "verify"])
@pytest.mark.slow
def test_command_names_the_cause(s3, tmp_path, command):
    settings = s3.new_store() | {"DATA": str(tmp_path)}
    assert invoke("migrate", **settings).returncode == 0
    result = invoke(command, **settings | {"S3_SECRET_KEY": "hunter2"})
    assert result.returncode
    assert "secret key does not match (403 SignatureDoesNotMatch). Check" in result.stderr


@pytest.mark.parametrize(
    "stray",
    [
        {"AWS_SESSION_TOKEN": "stray"},
        {"AWS_ACCESS_KEY_ID": "other", "AWS_SECRET_ACCESS_KEY": "other", "AWS_TOKEN": "other"},
        {"AWS_ENDPOINT_URL_S3": "http://127.0.0.1:{closed}", "AWS_BUCKET": "other"},
        {"AWS_SKIP_SIGNATURE": "true"},
        {"AWS_ALLOW_HTTP": "", "AWS_REQUEST_PAYER": "", "AWS_CA_BUNDLE": "absent.pem"},
    ],
    ids=" ".join,
)
def test_settings_beat_stray_variables(open_store, monkeypatch, stray):
    for name, value in stray.items():
        monkeypatch.setenv(name, value.format(closed=free_port()))
    before = dict(os.environ)
    open_store().check()
    assert dict(os.environ) == before


@pytest.mark.parametrize("allows_http", ["true", ""])
def test_variables_fill_in_what_the_settings_leave_open(open_store, s3, monkeypatch, allows_http):
    variables = {"ENDPOINT_URL": s3.endpoint, "ACCESS_KEY_ID": ACCESS_KEY, "SECRET_ACCESS_KEY": SECRET_KEY}
    for name, value in (variables | {"ALLOW_HTTP": allows_http}).items():
        monkeypatch.setenv(f"AWS_{name}", value)
    left_open = dict.fromkeys(["S3_ENDPOINT", "S3_ACCESS_KEY", "S3_SECRET_KEY"])
    open_store(**left_open).check()
    monkeypatch.setenv("AWS_SESSION_TOKEN", "of these keys")
    for settings in (left_open, {}):
        with pytest.raises(StoreError, match="refuses the session token"):
            open_store(**settings).check()


def test_variables_of_the_http_client_count(open_store, proxy, monkeypatch):
    monkeypatch.setenv("AWS_PROXY_URL", proxy.endpoint)
    open_store().write("a", [b"a"])
    assert proxy.seen == {"PUT": 1}


@pytest.mark.parametrize(
    ("name", "value", "settings", "expected"),
    [
        ("AWS_ALLOW_HTTP", "false", {}, "AWS_ALLOW_HTTP forbids"),
        ("AWS_ALLOW_HTTP", "hunter2", {}, "AWS_ALLOW_HTTP cannot be used"),
        ("AWS_CONNECT_TIMEOUT", "hunter2", {}, "AWS_CONNECT_TIMEOUT cannot be used"),
        ("AWS_ENDPOINT_URL", "hunter2", {"S3_ENDPOINT": None}, "AWS_ENDPOINT_URL is no URL"),
        ("AWS_SECRET_ACCESS_KEY", "", {"S3_SECRET_KEY": None}, "Set AUXSTAGE_S3_SECRET_KEY too"),
        ("AWS_ACCESS_KEY_ID", "hunter2\nx", {"S3_ACCESS_KEY": None}, "line break"),
    ],
)
def test_variable_that_cannot_work_is_named_at_once(open_store, monkeypatch, name, value, settings, expected):
    monkeypatch.setenv(name, value)
    with pytest.raises(StoreError, match=expected) as caught:
        open_store(**settings)
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    "refusal", [NOT_IMPLEMENTED, Refusal(400, "InvalidArgument"), Refusal(501, "NotImplemented")], ids=str
)
@pytest.mark.slow_after_first
def test_store_without_bulk_delete_is_asked_for_it_once(open_store, proxy, refusal):
    proxy.refusals["bulk delete"] = refusal
    store = open_store(S3_ENDPOINT=proxy.endpoint)
    for key in "abcde":
        store.write(f"files/{key}", [b"x"])
    store.delete("files/a", "files/b")
    asked = proxy.seen["bulk delete"]
    store.delete("files/c", "files/d", "files/never")
    assert [stored.key for stored in store.listing("files")] == ["files/e"]
    assert proxy.seen["bulk delete"] == asked > 0
    # As Google answers for a key that is not there.
    proxy.refusals["DELETE"] = Refusal(404, "NoSuchKey")
    store.delete("files/never")


def test_bulk_delete_is_used_again_after_an_outage(open_store, proxy):
    store = open_store(S3_ENDPOINT=proxy.endpoint)
    proxy.refusals["bulk delete"] = Refusal(503, "SlowDown")
    store.delete("a", "b")
    proxy.refusals.clear()
    proxy.seen.clear()
    store.delete("a", "b")
    assert proxy.seen == {"bulk delete": 1}


@pytest.mark.parametrize("may_delete", [True, False])
@pytest.mark.slow
def test_stored_upload_and_its_fate_need_no_deletion(s3, open_service, may_delete):
    with without_bulk_delete(s3.endpoint) as proxy:
        settings = s3.new_store() | {"S3_ENDPOINT": proxy.endpoint}
        service = open_service(**{name.lower(): value for name, value in settings.items()})
        proxy.refusals |= {} if may_delete else {"DELETE": DENIED}
        transfers = BucketUploads(service.deployment, service.pipeline.receive)
        transfer = transfers.create("junk", "tester", {}, 4)
        for piece in (b"ju", b"nk"):
            transfer.write([piece], needs_no_check=True)
            transfer.commit()
        delivery = service.process(transfer.upload.id)
        assert (delivery.state, delivery.size) == ("rejected", 4)
        assert len(list(service.deployment.store.listing("uploads"))) == (0 if may_delete else 2)
    with service.catalog.read() as tx:
        left_for_later = [uploads.find(tx, delivery.id), deliveries.purgeable(tx, tx.at)]
    assert list(map(bool, left_for_later)) == [not may_delete] * 2
