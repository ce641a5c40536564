"""Who gets the credentials."""

import json
import ssl
from base64 import b64encode

import pytest
import trustme

BASIC = f"Basic {b64encode('anna:pä ss'.encode()).decode()}"
PASSWORD = 'user = "anna"\npassword = { file = "password" }\n'


@pytest.fixture
def pull(mirror_of, service, monkeypatch):
    """One turn at today's file."""
    (service.data / "password").write_bytes("pä ss\r\n".encode("utf-8-sig"))
    monkeypatch.setenv("PROVIDER_TOKEN", "s3cret")

    def pull(site, more):
        mirror = mirror_of(f'url = "{site.url}/{{date:%d}}"\nsince = "0"\n{more}')
        mirror.turn()
        return mirror

    return pull


def redirect(to, **headers):
    return 302, {"Location": to, **headers}, b""


def seen_by(site, header="authorization"):
    return [asked.headers.get(header) for asked in site.asked]


@pytest.mark.parametrize(
    ("given", "sent"), [(PASSWORD, BASIC), ('token = { env = "PROVIDER_TOKEN" }', "Bearer s3cret")]
)
def test_credentials_and_cookies_never_follow_a_redirect_to_another_host(site, open_site, pull, given, sent):
    other = open_site()
    site.pages |= {"/10": redirect("moved", **{"Set-Cookie": "a=b"}), "/moved": redirect(f"{other.url}/1")}
    other.pages |= {"/1": redirect("/2"), "/2": b"content"}
    assert pull(site, given).received == ["10"]
    assert seen_by(site) == [sent, sent]
    assert seen_by(other) == seen_by(other, "cookie") == [None, None]


def test_password_goes_only_to_the_login_host_that_is_named(site, open_site, pull):
    """As at Earthdata: the login host sends a code back, for which the source gives a cookie."""
    login = open_site()
    site.pages["/10"] = lambda it: (
        b"content" if "cookie" in it.headers else redirect(f"{login.url}/authorize")
    )
    site.pages["/back"] = redirect("/10", **{"Set-Cookie": "session=1; Path=/"})
    login.pages["/authorize"] = lambda it: (
        redirect(f"{site.url}/back?code=1") if it.headers.get("authorization") == BASIC else (401, {}, b"")
    )
    assert "set login_url" in pull(site, PASSWORD).set_aside["10"]
    assert seen_by(login) == [None]
    site.asked.clear()
    assert pull(site, f'{PASSWORD}login_url = "{login.url}"').received == ["10"]
    assert seen_by(site) == [None] * 3


def test_granted_token_is_renewed_when_it_is_refused(auxip, open_site, mirror_of, pull):
    issuer = open_site()
    issuer.pages["/token"] = lambda _: json.dumps({"access_token": f"t{len(issuer.asked)}"}).encode()
    path = auxip.add("file", b"content")
    auxip.site.pages[path] = lambda it: (
        b"content" if it.headers["authorization"] == "Bearer t2" else (401, {}, b"")
    )
    client = 'client_id = "us"\nclient_secret = { env = "PROVIDER_TOKEN" }\n'
    mirror = mirror_of(f'{auxip.source}{PASSWORD}{client}token_url = "{issuer.url}/token"')
    assert (mirror.turn().state, mirror.received) == ("working", ["file"])
    form = {"grant_type": "password", "username": "anna", "password": "pä ss", "client_id": "us"}
    assert [it.form for it in issuer.asked] == [form | {"client_secret": "s3cret"}] * 2

    issuer.pages["/token"] = 307, {"Location": f"{auxip.site.url}/elsewhere"}, b""
    assert "token_url answers HTTP 307" in mirror.turn().error
    assert auxip.site.times_asked("/elsewhere") == 0


def test_link_to_another_host_is_not_followed(auxip, open_site, mirror_of, pull):
    other = open_site()
    for number in range(5):
        auxip.add(f"file{number}", b"%d" % number)
    link = {"@odata.nextLink": f"{other.url}/odata/v1/Products?$skip=3"}
    auxip.site.pages["/odata/v1/Products"] = lambda it: json.dumps(
        json.loads(auxip.search(it)) | link
    ).encode()
    assert (mirror_of(auxip.source + PASSWORD).turn().fetched, other.asked) == (5, [])


def test_https_needs_a_known_certificate_and_never_falls_back_to_http(site, open_site, pull, service):
    authority, tls = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    authority.cert_pem.write_to_path(service.data / "ca.pem")
    secure = open_site(tls=tls)
    secure.pages["/10"] = redirect(f"{site.url}/plain")
    assert "CERTIFICATE_VERIFY_FAILED" in pull(secure, PASSWORD).status.error
    assert "not an HTTPS address" in pull(secure, 'ca_file = "ca.pem"').set_aside["10"]
    secure.pages["/10"] = b"content"
    assert (pull(secure, 'ca_file = "ca.pem"').received, site.asked) == (["10"], [])


@pytest.mark.parametrize("location", ["/10", "file:///nothing", "http://[broken", "http://127.0.0.1:99999/"])
def test_redirect_that_leads_nowhere_sets_the_file_aside(site, pull, location):
    site.pages["/10"] = redirect(location)
    mirror = pull(site, "")
    assert (mirror.status.state, list(mirror.set_aside)) == ("working", ["10"])
