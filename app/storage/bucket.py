"""The store as a prefix in an S3 bucket."""

import errno
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.error import HTTPError
from urllib.parse import quote
from urllib.request import Request, urlopen

import obstore
from obstore.exceptions import (
    BaseError,
    InvalidPathError,
    PermissionDeniedError,
    PreconditionError,
    UnauthenticatedError,
)
from obstore.store import S3Store

from auxstage.storage.store import BLOCK_SIZE, Store, StoredObject, StoreError

if TYPE_CHECKING:
    from obstore import GetOptions, ObjectMeta

LINK_LIFETIME = timedelta(minutes=15)

# S3 takes 10,000 parts, so this allows 160 GiB.
_PART_SIZE, _PARTS_AT_ONCE = 16 << 20, 3
_PROBE_KEY, _PROBE_SECONDS = "probe", 60


@dataclass(frozen=True)
class Bucket:
    """The address and keys of an S3 bucket. `public_endpoint` is where callers download from."""

    url: str
    endpoint: str | None = None
    public_endpoint: str | None = None
    region: str | None = None
    access_key: str | None = None
    secret_key: str | None = field(default=None, repr=False)

    def client(self, endpoint: str | None, timeout: timedelta, retries: int) -> S3Store:
        """Return a client. What is not given comes from the AWS variables, or the pod's role."""
        keys = {"access_key_id": self.access_key, "secret_access_key": self.secret_key}
        given: Any = {k: v for k, v in {"endpoint": endpoint, "region": self.region, **keys}.items() if v}
        return S3Store.from_url(
            self.url,
            config=given,
            client_options={
                "allow_http": bool(endpoint and endpoint.startswith("http:")),
                "connect_timeout": timedelta(seconds=3),
                "read_timeout": min(timeout, timedelta(seconds=60)),
                "timeout": timeout,
            },
            # Few, so that a caller soon learns of an outage. Jobs do their own retrying.
            retry_config={"max_retries": retries, "retry_timeout": timedelta(seconds=10)},
        )


class BucketStore(Store):
    """A store under a prefix in an S3 bucket, with its scratch space on local disk."""

    def __init__(self, bucket: Bucket, scratch: Path) -> None:
        super().__init__(bucket.url.rstrip("/"), scratch)
        with self._errors():
            self._objects = bucket.client(bucket.endpoint, timedelta(hours=6), retries=3)
            self._brief = bucket.client(bucket.endpoint, timedelta(seconds=4), retries=1)
            self._public = bucket.client(bucket.public_endpoint or bucket.endpoint, timedelta(seconds=4), 1)
        self._writable_until = 0.0

    def put(self, key: str, source: Path, *, copy: bool = False) -> None:
        """Upload a file, in parts if it is large. That is always a copy."""
        self._put(key, source, is_large=source.stat().st_size > _PART_SIZE)

    def write(self, key: str, blocks: Iterable[bytes]) -> None:
        """Upload a stream: in one request if it fits in one part, or else in parts as they come."""
        source, start = iter(blocks), bytearray()
        for block in source:
            start += block
            if len(start) > _PART_SIZE:
                break
        else:
            return self._put(key, bytes(start), is_large=False)

        pulled: Future[bytes | None] | None = None

        def rest() -> Iterator[bytes]:
            nonlocal pulled
            yield bytes(start)
            # From another thread, because obstore cannot be called from within itself.
            while (block := (pulled := pool.submit(next, source, None)).result()) is not None:
                yield block

        with ThreadPoolExecutor(1) as pool:
            try:
                return self._put(key, rest(), is_large=True)
            except Exception:
                # obstore wraps what the source raises.
                if pulled and (cause := pulled.exception()):
                    raise cause from None
                raise

    def blocks(self, key: str, limit: int | None = None, tag: str | None = None) -> Iterator[bytes]:
        """Yield an object's bytes, or the first `limit`. With a `tag`, other bytes there count as absent."""
        options: GetOptions = {"if_match": tag} if tag else {}
        with self._errors(key):
            # S3 refuses any range of an empty object.
            if limit is not None and self._brief.head(key)["size"] > limit:
                options["range"] = (0, limit)
            yield from map(bytes, self._objects.get(key, options=options).stream(4 * BLOCK_SIZE))

    def fetch(self, key: str, scratch: Path) -> Path:
        """Download an object into the scratch folder, and return its path."""
        path = scratch / f"fetched-{uuid.uuid4().hex}"
        with path.open("wb") as file, self._errors(key):
            file.writelines(self._objects.get(key).stream(4 * BLOCK_SIZE))
        return path

    def find(self, key: str) -> StoredObject | None:
        """Return an object's size, time and ETag, or None if there is no such object."""
        with suppress(FileNotFoundError), self._errors(key):
            return _stored(self._brief.head(key))._replace(key=key)
        return None

    def listing(self, folder: str) -> Iterator[StoredObject]:
        """Yield all objects below a prefix, fetching a page at a time."""
        with self._errors():
            for page in self._objects.list(folder, chunk_size=1000):
                yield from map(_stored, page)

    def delete(self, *keys: str) -> None:
        """Delete these objects in bulk."""
        if keys:
            with self._errors():
                self._brief.delete(list(keys))

    def delete_unless_changed(self, seen: StoredObject) -> None:
        """Delete an object, unless it has other bytes than when it was seen.

        obstore has no conditional delete, so this signs its own request. The look beforehand is for servers
        that have none either.
        """
        if not (now := self.find(seen.key)) or now.tag.strip('"') != seen.tag.strip('"'):
            return
        with self._errors():
            url = obstore.sign(self._brief, "DELETE", seen.key, LINK_LIFETIME)
        try:
            urlopen(Request(url, method="DELETE", headers={"If-Match": seen.tag}), timeout=10).close()
        except OSError as error:
            if not isinstance(error, HTTPError) or error.code not in (404, 409, 412):
                self.delete(seen.key)

    @contextmanager
    def deleting(self) -> Iterator[Callable[[Iterable[str]], None]]:
        """Yield a function that deletes objects at once. Nothing is left to do on leaving the block."""
        yield lambda keys: self.delete(*keys)

    def space_of(self, keys: Iterable[str]) -> int:
        """Return the total size of those of these objects that exist."""
        with ThreadPoolExecutor(8) as pool:
            return sum(found.size for found in pool.map(self.find, set(keys)) if found)

    def free_space(self) -> None:
        """Return None: a bucket does not tell how much it can take."""

    def download(self, key: str) -> str:
        """Return a signed URL on the public endpoint, valid for `LINK_LIFETIME`."""
        # So that an outage is our 503, and not a refused connection at the end of a redirect.
        with self._errors(key):
            self._brief.head(key)
            return obstore.sign(self._public, "GET", key, LINK_LIFETIME)

    def check(self) -> None:
        """Raise `OSError` unless scratch space and the bucket take a write.

        It writes to the bucket only now and then, or after a write has failed: a bucket may keep every
        version.
        """
        super().check()
        if time.monotonic() >= self._writable_until or not self.find(_PROBE_KEY):
            with self._errors():
                self._brief.put(_PROBE_KEY, b"probe")
            self._writable_until = time.monotonic() + _PROBE_SECONDS

    def _put(self, key: str, source: Path | bytes | Iterator[bytes], is_large: bool) -> None:
        name = key.rpartition("/")[2].partition("_")[2] if key.startswith("files/") else ""
        attributes = {"Content-Type": "application/octet-stream"}
        if name:
            attributes["Content-Disposition"] = f"attachment; filename*=utf-8''{quote(name)}"
        with self._errors():
            self._objects.put(
                key,
                source,
                attributes=attributes,
                use_multipart=is_large,
                chunk_size=_PART_SIZE,
                max_concurrency=_PARTS_AT_ONCE,
            )

    @contextmanager
    def _errors(self, key: str | None = None) -> Iterator[None]:
        """Turn obstore's errors into `OSError`. Without a key, what is not found is the bucket."""
        try:
            yield
        except (FileNotFoundError, PreconditionError):
            if key:
                raise FileNotFoundError(
                    errno.ENOENT, "it is not in the store", f"{self.location}/{key}"
                ) from None
            raise StoreError(errno.ENOENT, "the store has no such bucket", self.location) from None
        except (PermissionDeniedError, UnauthenticatedError) as error:
            self._writable_until = 0
            raise StoreError(errno.EACCES, "the store refuses our keys", self.location) from error
        except InvalidPathError as error:
            cause = str(error).partition("\n")[0]
            raise StoreError(
                errno.EINVAL, f"a key cannot be read, so remove it: {cause}", self.location
            ) from None
        except BaseError as error:
            self._writable_until = 0
            cause = "has no such bucket" if "NoSuchBucket" in str(error) else "does not answer, or is full"
            raise StoreError(errno.EIO, f"the store {cause}", self.location) from error


def _stored(meta: "ObjectMeta") -> StoredObject:
    return StoredObject(meta["path"], meta["size"], meta["last_modified"], meta["e_tag"] or "")
