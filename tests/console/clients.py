"""HTTP clients that come as a browser does."""

import re
import uuid

import httpx


def anonymous(server):
    return httpx.Client(base_url=server.url, trust_env=False, timeout=60, verify=server.verify)


def signed_in(server, token=None):
    client = anonymous(server)
    assert client.post("/sign-in", data={"token": token or server.token}).status_code == 303
    return client


def csrf_header(client):
    return {"X-CSRF-Token": re.search('"csrf-token" content="(\\w+)"', client.get("/lost-runs").text)[1]}


def new_token(server, role):
    return server.api.post("/tokens", json={"name": f"{role}-{uuid.uuid4().hex[:8]}", "role": role}).json()
