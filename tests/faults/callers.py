"""A provider and a processor that keep going whatever happens, and note every broken promise."""

import base64
import hashlib
import random
import time
from collections import Counter
from contextlib import suppress

import httpx

from tests.faults.sites import TOKEN

TUS = {"Tus-Resumable": "1.0.0"}
PATIENCE_SECONDS = 180


class OutageError(Exception):
    pass


class Caller:
    def __init__(self, site, seed, broken):
        self._site, self._rng, self._broken = site, random.Random(seed), broken
        self._http = httpx.Client(headers={"Authorization": f"Bearer {TOKEN}"}, timeout=60, trust_env=False)
        self.counts = Counter()

    def call(self, method, path, allowed=(), **request):
        """To any of the APIs. All that may go wrong is a dead process, or a 503 that says when to return."""
        url = f"{self._rng.choice(self._site.apis).server.url}/api/v1{path}"
        try:
            response = self._http.request(method, url, follow_redirects=True, **request)
        except httpx.TransportError:
            raise OutageError from None
        if response.is_success or response.status_code in allowed:
            return response
        if response.status_code == 503 and (response.history or "retry-after" in response.headers):
            self.counts["503"] += 1
        else:
            self._broken.append(f"{method} {path}: {response.status_code} {response.text[:200]}")
        raise OutageError

    def insist(self, attempt):
        deadline = time.monotonic() + PATIENCE_SECONDS
        while time.monotonic() < deadline:
            with suppress(OutageError):
                if (answer := attempt()) is not None:
                    return answer
            time.sleep(0.2)
        raise TimeoutError("the service did not recover by itself")

    def get(self, path, **query):
        return self.insist(lambda: self.call("GET", path, params=query).json())

    def listed(self, path, key):
        found, cursor = [], {}
        while True:
            page = self.get(path, limit=1000, **cursor)
            found += page[key]
            if not page["next"]:
                return found
            cursor = {"cursor": page["cursor"]}

    def download(self, file):
        content = self.call("GET", f"/files/{file['sha256']}/{file['name']}").content
        if hashlib.sha256(content).hexdigest() != file["sha256"]:
            self._broken.append(f"{file['name']} has other bytes than the answer says")
        return content


class Provider(Caller):
    def deliver(self, item):
        """Send it by POST, tus or the inbox until it is acknowledged, and return the delivery's id."""
        send = self._rng.choice([self._post, self._upload, *([] if item.activate else [self._drop])])
        return send(item, {"filename": item.name, **({"activate": "true"} if item.activate else {})})

    def _post(self, item, query):
        return self.insist(
            lambda: self.call("POST", "/deliveries", params=query, content=item.content).json()["id"]
        )

    def _upload(self, item, query):
        size = len(item.content)
        metadata = ",".join(
            f"{key} {base64.b64encode(value.encode()).decode()}" for key, value in query.items()
        )
        headers = TUS | {"Upload-Length": str(size), "Upload-Metadata": metadata}
        location = self.insist(
            lambda: self.call("POST", "/uploads", [507], headers=headers).headers.get("location")
        )
        upload_id = location.rpartition("/")[2]

        def go_on():
            offset = int(self.call("HEAD", f"/uploads/{upload_id}", headers=TUS).headers["upload-offset"])
            while offset < size:
                headers = TUS | {
                    "Upload-Offset": str(offset),
                    "Content-Type": "application/offset+octet-stream",
                }
                piece = item.content[offset : offset + size // 2 + 1]
                self.call("PATCH", f"/uploads/{upload_id}", headers=headers, content=piece)
                offset += len(piece)
            return upload_id

        return self.insist(go_on)

    def _drop(self, item, query):
        def put():
            server = self._site.apis[0].server
            with suppress(OSError):
                # Either store shows a file only when it is whole.
                if "STORE_URL" in server.settings:
                    server.drop(item.name, item.content)
                else:
                    server.drop(".hidden", item.content)
                    (server.inbox / ".hidden").rename(server.inbox / item.name)
                return True

        def taken():
            listed = self.call("GET", "/deliveries", params={"limit": 20}).json()["deliveries"]
            return next((it["id"] for it in listed if it["filename"] == item.name), None)

        self.insist(put)
        return self.insist(taken)


class Processor(Caller):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.answers, self.fetched = [], set()

    def ask_until(self, workload, done):
        while not done.wait(0.2):
            with suppress(OutageError):
                question = workload.question(self._rng)
                answer = self.call("GET", "/resolve", params=question).json()
                self.answers.append((question, answer))
                for file in files_of(answer):
                    if file["sha256"] not in self.fetched:
                        self.download(file)
                        self.fetched.add(file["sha256"])


def files_of(answer):
    return [file for it in answer["inputs"] for product in it["products"] for file in product["files"]]
