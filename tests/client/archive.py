"""Somebody else's web server, and resolutions written out as the API describes them."""

import hashlib
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from xml.etree import ElementTree

from auxstage.client import Resolution
from auxstage.client.answers import from_document


class Archive:
    """`tricks` are for the next requests, in order: a status, a URL to redirect to, "cut" or "stall"."""

    def __init__(self):
        self.contents, self.requests, self.tricks, self.has_ranges = {}, [], [], True
        self.released = threading.Event()
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.archive = self
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *error):
        self.released.set()
        self._server.shutdown()
        self._server.server_close()

    def offer(self, content, name="a.nc", path=None, **members):
        path = path or f"/{len(self.contents)}"
        self.contents[path] = content
        return file(name, self.url + path, content) | members

    @property
    def ranges(self):
        return [headers["Range"] for headers in self.requests]


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        archive = self.server.archive
        trick = archive.tricks.pop(0) if archive.tricks else ""
        # Only now, so that a test that has seen this request cannot get its trick with the next.
        archive.requests.append(self.headers)
        if str(trick).startswith("http"):
            return self._begin(302, 0, Location=trick)
        if isinstance(trick, int) or self.path not in archive.contents:
            return self._begin(trick or 404, 0)
        content = archive.contents[self.path]
        tag, size = f'"{hashlib.md5(content).hexdigest()}"', len(content)
        if self.headers["Range"] and archive.has_ranges and self.headers["If-Range"] in (None, tag):
            offset = int(self.headers["Range"].removeprefix("bytes=").rstrip("-"))
            if offset >= size:
                return self._begin(416, 0)
            content = content[offset:]
            self._begin(206, len(content), **{"Content-Range": f"bytes {offset}-{size - 1}/{size}"})
        else:
            self._begin(200, size, ETag=tag)
        self.wfile.write(content[: len(content) // 2] if trick else content)
        if trick == "stall":
            archive.released.wait(30)
        elif callable(trick):
            trick()
        return None

    def _begin(self, status, size, **headers):
        self.send_response(status)
        for name, value in {"Content-Length": size, **headers}.items():
            self.send_header(name, str(value))
        self.end_headers()

    def log_message(self, *message):
        pass


def file(name, url, content):
    return {
        "name": name,
        "url": url,
        "size": len(content),
        "sha256": hashlib.sha256(content).hexdigest(),
        "validity_start": "2019-09-16T00:00:00Z",
        "validity_stop": None,
    }


def given(type_, *files, of_type=None, **members):
    product = {
        "id": "1",
        "name": "product",
        "mission": "S5P",
        "type": of_type or type_,
        "file_class": "OPER",
        "validity_start": None,
        "validity_stop": None,
        "generated_at": "2019-01-01T00:00:00Z",
        "files": files,
    }
    return {
        "type": type_,
        "mandatory": bool(files),
        "status": "nominal" if files else "absent",
        "rule": f"FOR {type_} SELECT LastCreated",
        "reason": "As the test has it.",
        "products": [product] if files else [],
    } | members


def resolution(*inputs, status="ready", tasks=("TROPNLL2DP",)):
    tasks = [{"name": name, "version": "01.03.02"} for name in tasks]
    document = {
        "mission": "S5P",
        "processor": "CO",
        "mode": "OFFL",
        "start": "2019-09-16T23:06:01Z",
        "stop": "2019-09-17T00:47:30.250000Z",
        "status": status,
        "as_of": "2020-01-01T00:00:00Z",
        "baseline": 1,
        "job_order": {"processor_name": "CO____", "version": "01.03.02", "tasks": tasks},
        "inputs": inputs,
    }
    return from_document(Resolution, document)


def listed(job_order, task=0):
    """The paths of a task's inputs, by type."""
    inputs = ElementTree.parse(job_order).findall(".//{*}Ipf_Proc")[task].findall(".//{*}Input")
    return {
        entry.findtext("{*}File_Type"): [name.text for name in entry.findall("{*}List_of_File_Names/*")]
        for entry in inputs
    }
