"""The requests of a resumable upload, written out."""

import base64

from tests.inputs import name_of

TUS = {"Tus-Resumable": "1.0.0"}
BODY = TUS | {"Content-Type": "application/offset+octet-stream"}


def create(server, size, **metadata):
    pairs = {"filename": name_of("AUX_O3PPWL", file_class="TEST"), **metadata}.items()
    encoded = ",".join(f"{key} {base64.b64encode(value.encode()).decode()}" for key, value in pairs)
    return server.api.post("/uploads", headers=TUS | {"Upload-Length": str(size), "Upload-Metadata": encoded})


def patch(server, url, offset, part, **headers):
    return server.api.patch(url, content=part, headers=BODY | {"Upload-Offset": str(offset)} | headers)


def offset_of(server, url):
    return int(server.api.head(url, headers=TUS).raise_for_status().headers["upload-offset"])
