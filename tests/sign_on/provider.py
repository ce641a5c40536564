"""A real identity provider on loopback: npm's `oidc-provider`, with a certificate of a private authority.

It is `localhost` and the service is `127.0.0.1`, so a browser takes them for two sites.
"""

import json
import os
import signal
import socket
import ssl
import subprocess
import time
import uuid
from contextlib import contextmanager
from pathlib import Path

import httpx
import pytest
import trustme
from joserfc import jwt
from joserfc.jwk import ECKey, RSAKey

from tests.backends import Daemon, program

CLIENT, SECRET, AUDIENCE = "console", "s3cret with:odd+characters%", "urn:auxstage"
CALLBACK = "/sign-in/oidc/callback"
ROLES = {"operator": ["ops"], "provider": ["met"], "reader": ["staff"]}


def account(name, *roles):
    """Return claims in the shape that Keycloak gives them."""
    return {"preferred_username": name, "realm_access": {"roles": ["offline_access", *roles]}}


def new_key(kind="RS256"):
    parameters = {"kid": uuid.uuid4().hex, "alg": kind, "use": "sig"}
    return (
        ECKey.generate_key("P-256", parameters) if kind == "ES256" else RSAKey.generate_key(2048, parameters)
    )


def _package():
    """Return the package's entry point. Without it the test is skipped, or fails where all are required."""
    installed = Path(__file__).parents[2] / ".venv/npm/node_modules"
    for folder in (installed, *filter(None, os.environ.get("NODE_PATH", "").split(os.pathsep))):
        if (entry := Path(folder, "oidc-provider/lib/index.js")).exists():
            return entry
    stop = pytest.fail if os.environ.get("REQUIRE_PROGRAMS") else pytest.skip
    return stop("npm's oidc-provider is neither in .venv/npm nor on NODE_PATH; .ci/run installs it")


class Provider(Daemon):
    """The provider. `configure` changes its `accounts`, `keys`, `services` and `claims_in`."""

    stop_signal = signal.SIGKILL

    def __init__(self):
        self._command = [program("node"), Path(__file__).with_suffix(".mjs"), _package()]
        super().__init__()
        self.url, authority = f"https://localhost:{self.port}", trustme.CA()
        certificate = authority.issue_cert("localhost")
        certificate.private_key_and_cert_chain_pem.write_to_path(self.folder / "server.pem")
        authority.cert_pem.write_to_path(self.folder / "authority.pem")
        self.verify = ssl.create_default_context(cafile=self.folder / "authority.pem")
        self.accounts = {"robot": {"realm_access": {"roles": ["met"]}}}
        self.keys, self.services, self.claims_in = [new_key()], [], ["id_token", "access_token"]
        self.settings = {
            "OIDC_ISSUER": self.url,
            "OIDC_CLIENT_ID": CLIENT,
            "OIDC_CLIENT_SECRET": SECRET,
            "OIDC_AUDIENCE": AUDIENCE,
            "OIDC_CA_FILE": str(self.folder / "authority.pem"),
            "OIDC_ROLES_CLAIM": "realm_access.roles",
            "OIDC_ROLES": json.dumps(ROLES),
        }
        """What a service needs to use it."""

    def _spawn(self, **how):
        self._write_settings()
        return subprocess.Popen([*self._command, str(self.port)], **how)

    def _answers(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def _write_settings(self):
        redirects = [f"{url}{CALLBACK}" for url in (self.url, *self.services)]
        program_only = {"grant_types": ["client_credentials"], "response_types": [], "redirect_uris": []}
        clients = [
            {"client_id": CLIENT, "client_secret": SECRET, "redirect_uris": redirects},
            {"client_id": "public", "token_endpoint_auth_method": "none", "redirect_uris": redirects},
            {"client_id": "robot", "client_secret": "robot", **program_only},
        ]
        keys = [key.as_dict(private=True) for key in self.keys]
        settings = {"keys": keys, "clients": clients, "accounts": self.accounts, "claimsIn": self.claims_in}
        (self.folder / "settings.json").write_text(json.dumps(settings))

    def client(self):
        return httpx.Client(base_url=self.url, verify=self.verify, trust_env=False, timeout=60)

    def _get(self, path, **query):
        with self.client() as client:
            return client.get(path, params=query).raise_for_status()

    def configure(self, **changed):
        vars(self).update(changed)
        self._write_settings()
        self._get("/test/configure")

    def add(self, name, *roles):
        """Make an account, and return its subject."""
        subject = uuid.uuid4().hex[:8]
        self.configure(accounts=self.accounts | {subject: account(name, *roles)})
        return subject

    def asked(self):
        """Return the paths that were asked for since the last call."""
        return self._get("/test/asked").json()

    def logout_token(self, subject):
        return self._get("/test/logout-token", client=CLIENT, sub=subject).text

    def answer(self, browser, url, subject):
        """Sign in at an authorization URL with an httpx client, and return where the provider sends it."""
        response = browser.get(url)
        while not (target := response.url.join(response.headers["location"])).path.endswith(CALLBACK):
            is_form = target.path.startswith("/interaction/")
            response = browser.post(target, data={"account": subject}) if is_form else browser.get(target)
        return target

    def tokens_of(self, subject, audience=AUDIENCE):
        """Return the `access_token` and `id_token` that a person gets by the code flow."""
        # The example of RFC 7636, appendix B.
        verifier = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk"
        challenge = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM"
        common = {"client_id": "public", "redirect_uri": self.url + CALLBACK, "resource": audience}
        query = common | {"response_type": "code", "scope": "openid profile api"}
        query |= {"code_challenge": challenge, "code_challenge_method": "S256"}
        with self.client() as client:
            code = self.answer(client, httpx.URL("/auth", params=query), subject).params["code"]
            form = common | {"grant_type": "authorization_code", "code": code, "code_verifier": verifier}
            return client.post("/token", data=form).raise_for_status().json()

    def robot_token(self, audience=AUDIENCE, seconds=600):
        """Return an access token that a program gets for itself."""
        form = {"grant_type": "client_credentials", "resource": audience}
        with self.client() as client:
            granted = client.post(
                "/token", data=form, auth=("robot", "robot"), headers={"X-Lifetime": str(seconds)}
            )
        return granted.raise_for_status().json()["access_token"]

    def signed(self, key=None, header=None, **changed):
        """Return a token that the package would not issue. A claim that is None is left out."""
        key = key or self.keys[0]
        claims = {"iss": self.url, "aud": AUDIENCE, "sub": "7", "exp": time.time() + 600}
        claims = {
            name: it for name, it in (claims | account("ann", "ops") | changed).items() if it is not None
        }
        header = {"alg": key.get("alg"), "kid": key.kid} | (header or {})
        return jwt.encode(header, claims, key, [header["alg"]])

    @contextmanager
    def down(self):
        self.stop()
        try:
            yield
        finally:
            self.start()

    @contextmanager
    def hanging(self):
        """Take connections, and answer none."""
        self.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)
