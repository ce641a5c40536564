"""The service's settings. Each is also an environment variable: `AUXSTAGE_` and its name in capitals."""

import base64
import ipaddress
import json
import os
import re
import ssl
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ByteSize,
    Field,
    PlainValidator,
    SecretStr,
    ValidationInfo,
    model_validator,
)
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from auxstage.converters import Options
from auxstage.converters.names import grid_name
from auxstage.converters.netcdf.layout import Layout
from auxstage.missions.names import folded
from auxstage.missions.packs import load_missions
from auxstage.selection.times import parse_duration

DEFAULT_REGRIDDING = {"AUX_NISE__": Options(grid="N640")}
DEFAULT_GRANTING_VALUES = {role: (f"auxstage-{role}",) for role in ("reader", "provider", "operator")}


@dataclass(frozen=True)
class LevelRule:
    """The model levels that make a profile complete: those listed, or else a least count."""

    count: int = 0
    listed: frozenset[int] = frozenset()


def _level_rule(value: Any) -> LevelRule:
    """Parse AUXSTAGE_MET_LEVELS: a least count such as 91, or levels such as 1,5,60-137 or 1/to/137."""
    if isinstance(value, LevelRule):
        return value
    text = str(value).strip()
    if re.fullmatch(r"0*[1-9]\d{0,3}", text):
        return LevelRule(count=int(text))
    items = re.split(r"[,/\s]+", text.lower().replace("/to/", "-").strip("[], "))
    ranges = [re.fullmatch(r"([1-9]\d{0,3})(?:-([1-9]\d{0,3}))?", item) for item in items]
    spans = [range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0) for match in ranges]
    if not all(spans):
        raise ValueError("give a least count such as 91, or a list of levels such as 1,5,60-137 or [137]")
    return LevelRule(listed=frozenset(level for span in spans for level in span))


def _packs_folder(packs: Path | None, data: Path) -> Path | None:
    """Return the folder that is named, which must exist, or else the default one if that exists."""
    return packs or (data / "packs" if os.path.lexists(data / "packs") else None)


def _regridding(value: Any, info: ValidationInfo) -> dict[str, Options]:
    """Parse AUXSTAGE_REGRID. It adds to the default, so that asking for TM5 does not switch NISE off."""
    if isinstance(value, dict):
        return value
    wanted = dict(DEFAULT_REGRIDDING)
    missions = load_missions(_packs_folder(info.data["packs"], info.data["data"]), processors=False)
    declared = {
        name: product_type
        for mission in missions.by_name.values()
        for name, product_type in mission.types.items()
        if product_type.regridded_as
    }
    possible = {folded(name): name for name in declared}
    for item in str(value).replace(",", " ").split():
        given, _, rest = item.partition("=")
        grid, _, fields = rest.partition(":")
        if not (type_ := possible.get(folded(given))):
            raise ValueError(
                f"write TYPE=GRID, TYPE=GRID:FIELD+FIELD or TYPE=none, for {', '.join(possible.values())}"
            )
        if grid.lower() == "none":
            wanted.pop(type_, None)
            continue
        wanted[type_] = Options(grid=grid, fields=tuple(filter(None, fields.split("+"))))
        if unknown := set(wanted[type_].fields) - set(Layout.parse(declared[type_].layout or {}).variables):
            raise ValueError(f"{type_} has no field {min(unknown)} to choose")
    return wanted


@dataclass(frozen=True)
class Webhook:
    """A URL that events are posted to, with the key that signs them."""

    name: str
    """The name stands for it in logs, metrics and the catalog, because a URL can be a secret."""
    url: str = field(repr=False)
    key: bytes = field(repr=False)
    events: tuple[str, ...] = ()


def _webhooks(value: Any) -> tuple[Webhook, ...]:
    """Parse AUXSTAGE_WEBHOOKS. No error quotes what was given, because that holds secrets."""
    if isinstance(value, tuple):
        return value
    try:
        listed = json.loads(value)
    except ValueError:
        listed = None
    if not isinstance(listed, list) or not all(isinstance(item, dict) for item in listed):
        raise ValueError(
            'give a JSON list such as [{"name": "ops", "url": "https://...", "secret": "whsec_..."}]'
        )
    hooks = tuple(_webhook(item, f"entry {number}") for number, item in enumerate(listed, 1))
    if len({hook.name for hook in hooks}) < len(hooks):
        raise ValueError("give each entry a name of its own")
    return hooks


def _webhook(given: dict[str, Any], label: str) -> Webhook:
    name, url, secret = (given.get(key) for key in ("name", "url", "secret"))
    events = given.get("events", [])
    if given.keys() - {"name", "url", "secret", "events"}:
        raise ValueError(f"{label} has an unknown key: use name, url, secret and events")
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z0-9][\w-]{0,63}", name, re.ASCII):
        raise ValueError(f"{label} needs a name of up to 64 letters, digits, _ and -")
    if not isinstance(url, str) or not _is_http_url(url):
        raise ValueError(f"{label} needs a url that starts with http:// or https://, and has no spaces")
    if not isinstance(events, list) or not all(
        isinstance(event, str) and re.fullmatch(r"[a-z][a-z._-]*", event) for event in events
    ):
        raise ValueError(f'{label} needs events as a list such as ["delivery.rejected", "baseline"]')
    try:
        key = (
            base64.b64decode(secret.removeprefix("whsec_"), validate=True) if isinstance(secret, str) else b""
        )
    except ValueError:
        key = b""
    if len(key) < 24:
        raise ValueError(f"{label} needs a secret: whsec_ and the output of `openssl rand -base64 32`")
    return Webhook(name, url, key, tuple(events))


def _is_http_url(url: str) -> bool:
    try:
        parts = urlsplit(url)
        is_complete = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False
    return is_complete and url.isprintable() and " " not in url


def _approval(value: Any) -> frozenset[str]:
    """Parse AUXSTAGE_APPROVAL: the kinds of change that need a second operator."""
    kinds = frozenset(value.lower().replace(",", " ").split() if isinstance(value, str) else value)
    if kinds - {"activation", "force"}:
        raise ValueError("write activation, force, or both with a comma between them")
    return kinds


def _database_url(given: SecretStr) -> SecretStr:
    # The driver is slow to load, and SQLite can do without.
    from auxstage.catalog.postgres_url import parameters_of

    parameters_of(url := given.get_secret_value().strip())
    return SecretStr(url)


def _store_url(url: str) -> str:
    if not re.fullmatch(r"s3://[\w.-]+(/[\w.-]+)*/?", url.strip(), re.ASCII):
        raise ValueError("write s3://BUCKET or s3://BUCKET/PREFIX, or leave it out for the data folder")
    return url.strip().rstrip("/")


def _endpoint(url: str) -> str:
    if not _is_http_url(url.strip()):
        raise ValueError("write http://HOST:PORT or https://HOST")
    return url.strip().rstrip("/")


def is_private_channel(url: str) -> bool:
    """Return whether secrets may be sent to a URL: it has TLS, or it stays on this machine."""
    if not _is_http_url(url):
        return False
    parts = urlsplit(url)
    if parts.scheme == "https" or parts.hostname == "localhost":
        return True
    try:
        return ipaddress.ip_address(parts.hostname or "").is_loopback
    except ValueError:
        return False


def _issuer(url: str) -> str:
    if not is_private_channel(url := url.strip()) or re.search(r"[?#@]|/\.well-known/", url):
        raise ValueError("write it as the claim iss does, such as https://login.example.org/realms/ground")
    return url


def _client_id(given: str | None, info: ValidationInfo) -> str | None:
    if "oidc_issuer" in info.data and bool(given) != bool(info.data["oidc_issuer"]):
        raise ValueError("set both this and AUXSTAGE_OIDC_ISSUER, or neither")
    return given and given.strip()


def _granting_values(value: Any) -> dict[str, tuple[str, ...]]:
    """Parse AUXSTAGE_OIDC_ROLES: for each role, the values of the claim that grant it."""
    try:
        given = json.loads(value) if isinstance(value, str) else value
    except ValueError:
        given = None
    if not isinstance(given, dict) or not given or given.keys() - DEFAULT_GRANTING_VALUES.keys():
        raise ValueError('give JSON such as {"operator": ["ops"], "provider": ["met"], "reader": ["*"]}')
    for role, listed in given.items():
        if not isinstance(listed, list | tuple) or not all(isinstance(it, str) and it for it in listed):
            raise ValueError(f'give {role} a list of texts, such as ["ops"]')
    return {role: tuple(listed) for role, listed in given.items()}


def _ca_file(path: str) -> str:
    try:
        ssl.create_default_context(cafile=path)
    except OSError as error:
        cause = "It holds no certificate" if isinstance(error, ssl.SSLError) else error.strerror
        raise ValueError(f"{path}: {cause}. Name a file of certificates in PEM") from None
    return path


Endpoint = Annotated[str, AfterValidator(_endpoint)]
Duration = Annotated[
    timedelta,
    BeforeValidator(lambda value: parse_duration(value) if isinstance(value, str) else value),
    Field(ge=timedelta(0)),
]


class Folders(BaseSettings):
    """The settings that also matter with no service."""

    model_config = SettingsConfigDict(
        env_prefix="AUXSTAGE_", env_ignore_empty=True, frozen=True, hide_input_in_errors=True
    )

    data: Path = Path("auxstage-data")
    packs: Path | None = None

    @model_validator(mode="before")
    @classmethod
    def _without_service_links(cls, given: dict[str, Any]) -> dict[str, Any]:
        """Leave out AUXSTAGE_PORT=tcp://..., which Kubernetes sets beside a Service called auxstage."""
        return {
            name: value
            for name, value in given.items()
            if not (name.endswith("port") and re.match(r"(tcp|udp|sctp)://", str(value)))
        }

    @property
    def packs_folder(self) -> Path | None:
        """Return the folder of the operator's mission packs, if there is one."""
        return _packs_folder(self.packs, self.data)


class Settings(Folders):
    """The settings of `serve` and `worker`. docs/settings.md describes each."""

    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65535)
    token: SecretStr | None = None
    notice: str | None = None
    """A line that the console shows on every page."""
    approval: Annotated[frozenset[str], NoDecode, PlainValidator(_approval)] = frozenset()

    database_url: Annotated[SecretStr, AfterValidator(_database_url)] | None = None
    database_connections: int = Field(20, ge=4)
    store_url: Annotated[str, AfterValidator(_store_url)] | None = None
    s3_endpoint: Endpoint | None = None
    s3_public_endpoint: Endpoint | None = None
    s3_region: str | None = None
    s3_access_key: Annotated[str, AfterValidator(str.strip)] | None = None
    s3_secret_key: Annotated[SecretStr, BeforeValidator(str.strip)] | None = None

    oidc_issuer: Annotated[str, AfterValidator(_issuer)] | None = None
    oidc_client_id: Annotated[str | None, AfterValidator(_client_id)] = None
    oidc_client_secret: Annotated[SecretStr, BeforeValidator(str.strip)] | None = None
    oidc_audience: str | None = None
    oidc_scopes: str = "profile"
    oidc_id_claim: str = "sub"
    oidc_name_claim: str = "preferred_username"
    oidc_roles_claim: str = "roles"
    oidc_roles: Annotated[dict[str, Any], NoDecode, PlainValidator(_granting_values)] = (
        DEFAULT_GRANTING_VALUES
    )
    oidc_session: Annotated[Duration, Field(ge=timedelta(seconds=1), le=timedelta(days=7))] = timedelta(
        hours=8
    )
    oidc_ca_file: Annotated[str, AfterValidator(_ca_file)] | None = None
    oidc_keys_every: Annotated[Duration, Field(ge=timedelta(seconds=1))] = timedelta(minutes=5)
    oidc_leeway: Annotated[Duration, Field(le=timedelta(minutes=5))] = timedelta(seconds=30)
    oidc_time_limit: Annotated[Duration, Field(gt=timedelta(0), le=timedelta(minutes=1))] = timedelta(
        seconds=5
    )

    met_levels: Annotated[LevelRule, NoDecode, PlainValidator(_level_rule)] = LevelRule(count=91)
    met_packaging: Literal["run", "split"] = "run"
    met_grid: Annotated[str, AfterValidator(grid_name)] | None = None
    regrid: Annotated[dict[str, Any], NoDecode, PlainValidator(_regridding)] = DEFAULT_REGRIDDING

    sources: Path | None = None
    """What to pull from elsewhere; by default `sources.toml` in the data folder."""

    inbox_settle: Duration = timedelta(seconds=10)
    inbox_resume: Duration = timedelta(hours=1)
    inbox_keep: Duration = timedelta(hours=24)
    max_upload: ByteSize = ByteSize(16 << 30)

    retention_every: Duration = timedelta(hours=1)
    expiry_grace: Duration = timedelta(hours=24)
    keep_raw: Duration = timedelta(days=7)
    keep_corrected: Duration = timedelta(days=7)
    keep_job_records: Annotated[Duration, Field(gt=timedelta(0))] = timedelta(days=3653)

    log_format: Literal["auto", "json", "text"] = "auto"
    webhooks: Annotated[tuple[Webhook, ...], NoDecode, PlainValidator(_webhooks)] = ()
    webhook_time_limit: Annotated[Duration, Field(gt=timedelta(0), le=timedelta(hours=1))] = timedelta(
        seconds=15
    )

    max_waiting: int = Field(2000, ge=1)
    max_reports: int = Field(4, ge=1, le=16)
    stall_limit: Annotated[Duration, Field(gt=timedelta(0), le=timedelta(days=1))] = timedelta(seconds=60)

    workers: int = Field(2, ge=0)
    drain: Duration = timedelta(seconds=10)
    worker_timeout: Annotated[Duration, Field(ge=timedelta(seconds=1))] = timedelta(seconds=30)
    convert_time_limit: Duration = timedelta(minutes=15)
    convert_memory_limit: ByteSize = ByteSize(8 << 30)

    @property
    def catalog(self) -> Path | str:
        """Return the catalog's SQLite file, or its PostgreSQL URL."""
        url = self.database_url
        return url.get_secret_value() if url else self.data.resolve() / "catalog.sqlite"

    @property
    def is_cluster(self) -> bool:
        """Return whether several processes can share the deployment, which takes PostgreSQL and S3."""
        return bool(self.database_url and self.store_url)
