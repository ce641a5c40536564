"""Real installs, and their pods as plain processes."""

import json
import secrets
from datetime import UTC, datetime

import httpx
import psycopg
import pytest

from tests.forecast_files import assert_holds, profile
from tests.helm.chart import CLUSTER, EVERY_OPTION, SINGLE, HelmError
from tests.helm.control_plane import Namespace, control_plane
from tests.helm.node import Node
from tests.serving import eventually

pytestmark = pytest.mark.slow

TOKEN = secrets.token_hex()
PACK = """name = "S5P"
[processors.MINE]
inputs = ["AUX_MET_TP"]
"""
STEP = datetime(2017, 11, 28, 15, tzinfo=UTC)


@pytest.fixture(scope="module")
def plane(tmp_path_factory):
    with control_plane(tmp_path_factory.mktemp("kubernetes")) as running:
        for kind in ("ServiceMonitor", "PrometheusRule"):
            running.define("monitoring.coreos.com", kind)
        yield running


@pytest.fixture
def namespace(plane):
    return Namespace(plane)


@pytest.fixture
def node(namespace):
    with Node(namespace) as running:
        yield running


def keep_secret(namespace, **entries):
    literals = (f"--from-literal={key.replace('_', '-')}={value}" for key, value in entries.items())
    namespace.kubectl("create", "secret", "generic", "auxstage", *literals)


def ask(pod, method, path, token=TOKEN, headers=(), **more):
    headers = {"Authorization": f"Bearer {token}", **dict(headers)}
    response = httpx.request(method, pod.url + path, headers=headers, trust_env=False, timeout=60, **more)
    assert response.status_code < 400, response.text
    return response


def deliver(pod):
    return ask(pod, "POST", "/api/v1/deliveries?filename=G2D", content=profile()).json()["id"]


def wait_until_done(pod, delivery):
    eventually(lambda: ask(pod, "GET", f"/api/v1/deliveries/{delivery}").json()["state"] == "done")


def resolved_file(pod, **more):
    """By the processor that only our pack declares."""
    query = {"processor": "MINE", "mode": "NRTI", "start": str(STEP), "stop": str(STEP)}
    (needed,) = ask(pod, "GET", "/api/v1/resolve", params=query, **more).json()["inputs"]
    return needed["products"][0]["files"][0]


def download(pod, file):
    return ask(pod, "GET", file["url"].removeprefix(pod.url), follow_redirects=True).content


@pytest.mark.parametrize(("values", "front"), [(CLUSTER, "api"), (SINGLE, "single")])
def test_every_option_installs_and_its_pods_are_confined(namespace, values, front):
    namespace.helm("install", "auxstage", "--no-hooks", values=values | EVERY_OPTION)
    pods = {it["metadata"]["name"]: namespace.admit(it) for it in namespace.get("apps:deployments")["items"]}
    for pod in pods.values():
        (container,) = pod["spec"]["containers"]
        assert container["securityContext"]["readOnlyRootFilesystem"]
        assert container["resources"]["limits"].keys() == {"cpu", "memory"}

    def chosen(labels):
        return [name for name, pod in pods.items() if labels.items() <= pod["metadata"]["labels"].items()]

    service = namespace.get("services/auxstage")
    assert chosen(service["spec"]["selector"]) == [f"auxstage-{front}"]
    budgets = namespace.get("policy:poddisruptionbudgets")["items"]
    guarded = [name for it in budgets for name in chosen(it["spec"]["selector"]["matchLabels"])]
    assert guarded == (["auxstage-api", "auxstage-worker"] if front == "api" else [])
    (port,) = service["spec"]["ports"]
    (rule,) = namespace.get("networking.k8s.io:ingresses/auxstage")["spec"]["rules"]
    assert rule["http"]["paths"][0]["backend"]["service"]["port"]["name"] == port["name"]
    monitor = namespace.get("monitoring.coreos.com:servicemonitors/auxstage")["spec"]
    assert monitor["selector"]["matchLabels"].items() <= service["metadata"]["labels"].items()
    assert monitor["endpoints"][0]["port"] == port["name"]


def test_namespace_refuses_a_pod_that_may_run_as_root(namespace):
    values = SINGLE | {"podSecurityContext": {"runAsNonRoot": False}}
    namespace.helm("install", "auxstage", values=values)
    with pytest.raises(AssertionError, match="violates PodSecurity"):
        namespace.admit(namespace.get("apps:deployments/auxstage-single"))


def test_cluster_migrates_and_its_worker_converts_what_the_api_took(namespace, node, cluster):
    keys = {name.lower(): cluster[name] for name in ("DATABASE_URL", "S3_ACCESS_KEY", "S3_SECRET_KEY")}
    keep_secret(namespace, token=TOKEN, **keys)
    store = {"url": cluster["STORE_URL"], "endpoint": cluster["S3_ENDPOINT"]}
    # The S3 server is no AUXIP, but it shows that a worker asks.
    sources = f'[sources.hub]\nauxip = "{store["endpoint"]}/odata/v1"\ntoken = {{ env = "HUB" }}'
    env = [{"name": "HUB", "valueFrom": {"secretKeyRef": {"name": "auxstage", "key": "token"}}}]
    values = {"store": store, "settings": {"MET_LEVELS": 1}, "packs": {"site": PACK}}
    printed = node.deploy(values | {"sources": sources, "env": env})
    assert list(printed) == ["check-packs", "migrate"]
    with psycopg.connect(cluster["DATABASE_URL"]) as database:
        assert database.execute("SELECT count(*) FROM deliveries").fetchone() == (0,)

    first, second = node.start("auxstage-api"), node.start("auxstage-api")
    delivery = deliver(first.wait_until_ready())
    state = ask(second.wait_until_ready(), "GET", f"/api/v1/deliveries/{delivery}").json()["state"]
    assert (state, first.stop()) == ("queued", 0)
    worker = node.start("auxstage-worker").wait_until_ready()
    wait_until_done(second, delivery)
    error = eventually(lambda: ask(second, "GET", "/api/v1/sources").json()["sources"][0]["error"])
    assert "answers HTTP 4" in error
    assert worker.stop() == 0
    assert_holds(download(second, resolved_file(second)), profile())
    assert resolved_file(second, headers={"X-Forwarded-Proto": "https"})["url"].startswith("https://")

    made = second.run("auxstage", "token", "create", "prometheus", "--role", "reader", "--json")
    assert made.returncode == 0, made.stderr
    scraped = ask(second, "GET", "/metrics", json.loads(made.stdout)["token"]).text
    assert 'auxstage_deliveries_total{state="done"} 1.0' in scraped


def test_one_pod_keeps_its_data_over_a_refused_upgrade_and_a_reinstall(namespace, node):
    keep_secret(namespace, token=TOKEN)
    notice = 'Costs $$5: "$(AUXSTAGE_DATA)" # {{ .Values }}'
    values = SINGLE | {"settings": {"MET_LEVELS": 1, "NOTICE": notice}}
    # As an editor on Windows saves it.
    values["packs"] = {"site.toml": "\ufeff" + PACK.replace("\n", "\r\n")}
    node.deploy(values)
    pod = node.start("auxstage-single").wait_until_ready()
    assert pod.environment["AUXSTAGE_NOTICE"] == notice
    wait_until_done(pod, deliver(pod))

    before = namespace.get("apps:deployments/auxstage-single"), namespace.get("configmaps/auxstage-files")
    with pytest.raises(HelmError, match=r"site\.toml.*inptus"):
        node.deploy(values | {"packs": {"site": PACK.replace("inputs", "inptus")}})
    after = namespace.get("apps:deployments/auxstage-single"), namespace.get("configmaps/auxstage-files")
    assert after == before

    assert pod.stop() == 0
    namespace.helm("uninstall", "auxstage")
    assert "deletionTimestamp" not in namespace.get("persistentvolumeclaims/auxstage-data")["metadata"]
    node.deploy(values)
    pod = node.start("auxstage-single").wait_until_ready()
    assert_holds(download(pod, resolved_file(pod)), profile())
