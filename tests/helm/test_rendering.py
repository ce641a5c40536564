import re
import subprocess

import pytest
import yaml

from auxstage.converters.version import VERSION
from auxstage.settings import Settings
from tests.backends import program
from tests.helm.chart import CHART, CLUSTER, EVERY_OPTION, SINGLE, Helm, HelmError


@pytest.fixture
def helm(tmp_path):
    return Helm(tmp_path)


def pod_of(objects, component):
    return objects["Deployment", f"auxstage-{component}"]["spec"]["template"]


def variables_of(pod):
    listed = pod["spec"]["containers"][0]["env"]
    by_name = {it["name"]: it.get("value") for it in listed}
    assert len(by_name) == len(listed)
    return by_name


@pytest.mark.parametrize("values", [CLUSTER, SINGLE, CLUSTER | EVERY_OPTION, SINGLE | EVERY_OPTION])
def test_chart_passes_the_strict_lint(helm, values):
    assert "0 chart(s) failed" in helm.run("lint", "--strict", values=values)


@pytest.mark.parametrize(
    ("values", "complaint"),
    [
        ({}, "store.url: give s3://bucket/prefix, or set profile=single"),
        ({"store": {"url": "bucket"}}, "store.url"),
        (CLUSTER | {"token": {"secret": ""}}, "token.secret: name the secret"),
        (CLUSTER | {"worker": {"replica": 3}}, "replica"),
        (CLUSTER | {"worker": {"jobs": 0}}, "worker.jobs"),
        (SINGLE | {"single": {"volume": {"size": "500GB"}}}, "volume.size"),
        (SINGLE | {"ingress": {"enabled": True}}, "ingress.host: give the name"),
        (SINGLE | {"settings": {"AUXSTAGE_NOTICE": "x"}}, "without AUXSTAGE_"),
        (SINGLE | {"settings": {"WORKERS": 3}}, "settings.WORKERS: the chart sets this"),
        (SINGLE | {"settings": {"DATABASE_URL": "x"}}, "settings.DATABASE_URL: the chart sets this"),
        (SINGLE | {"oidc": {"issuer": "https://a.example/b"}}, "oidc.clientId: give the id"),
        (SINGLE | {"oidc": {"roles": {"admin": ["ops"]}}}, "admin"),
        (SINGLE | {"settings": {"OIDC_CLIENT_SECRET": "x"}}, "settings.OIDC_CLIENT_SECRET: the chart sets"),
        (SINGLE | {"packs": {"site": {"name": "S5P"}}}, "packs.site"),
        (SINGLE | {"packs": {"../site": ""}}, "../site"),
        (SINGLE | {"packs": {"site": "", "site.toml": ""}}, "with and without .toml"),
        (SINGLE | {"monitoring": {"alerts": {"enabled": True, "without": ["Nope"]}}}, "no alert Nope"),
    ],
)
def test_mistake_in_the_values_is_refused_by_name(helm, values, complaint):
    with pytest.raises(HelmError, match=complaint):
        helm.render(values)


def test_chart_sets_only_settings_that_exist(helm):
    store = {"url": "s3://b", "endpoint": "http://a", "publicEndpoint": "https://b", "region": "c"}
    names = variables_of(pod_of(helm.render(EVERY_OPTION | {"store": store}), "worker"))
    ours = {name.removeprefix("AUXSTAGE_").lower() for name in names if name.startswith("AUXSTAGE_")}
    assert {"s3_region", "sources"} < ours <= set(Settings.model_fields)


def test_only_the_api_gets_the_identity_provider(helm):
    objects = helm.render(CLUSTER | EVERY_OPTION)
    api = pod_of(objects, "api")
    given = {
        name.removeprefix("AUXSTAGE_").lower(): it for name, it in variables_of(api).items() if "OIDC" in name
    }
    assert given.pop("oidc_client_secret") is None
    [mount] = (it for it in api["spec"]["containers"][0]["volumeMounts"] if it["name"] == "oidc-authority")
    [volume] = (it["configMap"] for it in api["spec"]["volumes"] if it["name"] == "oidc-authority")
    assert (volume["name"], volume["items"][0]["key"]) == ("authority", "root.pem")
    assert given.pop("oidc_ca_file") == f"{mount['mountPath']}/{volume['items'][0]['path']}"
    assert Settings(**given).oidc_roles == {"operator": ("cn=ops,dc=example",), "reader": ("*",)}
    assert "oidc" not in str(pod_of(objects, "worker")["spec"]).lower()


def test_settings_keep_their_form_and_own_variables_win(helm):
    settings = {"MAX_UPLOAD": 17_000_000_000, "MET_LEVELS": [137], "HOST": "::", "NOTICE": "no"}
    given = {"settings": settings, "env": [{"name": "TMPDIR", "value": "/data"}]}
    assert {
        "AUXSTAGE_MAX_UPLOAD": "17000000000",
        "AUXSTAGE_MET_LEVELS": "[137]",
        "AUXSTAGE_HOST": "::",
        "AUXSTAGE_NOTICE": "no",
        "TMPDIR": "/data",
    }.items() <= variables_of(pod_of(helm.render(SINGLE | given), "single")).items()


def test_store_without_keys_is_left_to_the_role(helm):
    store = {"url": "s3://b", "credentials": {"secret": ""}}
    objects = helm.render({"store": store, "serviceAccountName": "role"})
    migration = objects["Job", "auxstage-migration"]["spec"]["template"]
    for pod in (migration, pod_of(objects, "api"), pod_of(objects, "worker")):
        assert pod["spec"]["serviceAccountName"] == "role"
        assert not [name for name in variables_of(pod) if "S3_" in name]


def test_changed_pack_or_source_replaces_the_pods(helm):
    changes = ({"packs": {"a": "# 1"}}, {"packs": {"a": "# 2"}}, {"packs": {"a": "# 2"}, "sources": "# 1"})
    assert len({str(pod_of(helm.render(CLUSTER | it), "worker")["metadata"]) for it in changes}) == 3


def test_upgrade_leaves_the_count_to_an_autoscaler(helm):
    objects = helm.render(CLUSTER | {"worker": {"autoscaling": {"enabled": True}}})
    target = objects["HorizontalPodAutoscaler", "auxstage-worker"]["spec"]["scaleTargetRef"]
    assert "replicas" not in objects[target["kind"], target["name"]]["spec"]
    assert objects["Deployment", "auxstage-api"]["spec"]["replicas"] == 2


def test_ingress_streams_any_body_and_outwaits_a_resolution(helm):
    prefix = "nginx.ingress.kubernetes.io/proxy-"
    ingress = EVERY_OPTION["ingress"] | {"annotations": {f"{prefix}send-timeout": "5"}}
    found = helm.render(SINGLE | {"ingress": ingress})["Ingress", "auxstage"]["metadata"]["annotations"]
    names = ("body-size", "request-buffering", "send-timeout")
    assert [found[prefix + name] for name in names] == ["0", "off", "5"]
    assert int(found[f"{prefix}read-timeout"]) > 3 * 3600


def test_long_release_names_stay_valid_and_apart(helm):
    releases = ("1." + "a" * 50 + last for last in "bc")
    one, other = (set(helm.render(CLUSTER | EVERY_OPTION, release=it)) for it in releases)
    assert not one & other
    assert all(re.fullmatch("[a-z][a-z0-9-]{,62}", name) for _, name in one)


def test_alerts_of_a_release_heed_only_its_own_pods(helm, tmp_path):
    values = SINGLE | {"monitoring": {"alerts": {"enabled": True, "without": ["AuxstageWebhookBehind"]}}}
    rules = helm.render(values, "--namespace", "ours")["PrometheusRule", "auxstage"]["spec"]
    (tmp_path / "rules.yaml").write_text(yaml.safe_dump(rules))
    # The series that raise every alert of the plain file, once as ours and once as another release's.
    # All as text, or 0x60 would be a number.
    text = (CHART.parent / "tests/monitoring/alerts_test.yaml").read_text()
    (case, *_) = yaml.load(text, yaml.BaseLoader)["tests"]
    raising = [it for it in case["input_series"] if not re.search('job="(b|other)"', it["series"])]
    (group,) = yaml.safe_load((CHART / "alerts.yaml").read_text())["groups"]
    ours = {it["alert"] for it in group["rules"]} - {"AuxstageAbsent", "AuxstageWebhookBehind"}

    def scraped_in(namespace, alerts):
        labels = f'{{job="auxstage", namespace="{namespace}", '
        series = [
            it | {"series": re.sub(r'job="\w+",?', "", it["series"]).replace("{", labels)} for it in raising
        ]
        firing = [{"value": 1, "labels": f'{{alertname="{name}"}}'} for name in alerts]
        query = 'count by (alertname) (ALERTS{alertstate="firing"})'
        check = {"eval_time": "1h", "expr": query, "exp_samples": firing}
        return {"interval": "1m", "input_series": series, "promql_expr_test": [check]}

    cases = [scraped_in("ours", ours), scraped_in("theirs", ["AuxstageAbsent"])]
    (tmp_path / "test.yaml").write_text(yaml.safe_dump({"rule_files": ["rules.yaml"], "tests": cases}))
    command = [program("promtool"), "test", "rules", tmp_path / "test.yaml"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def test_chart_asks_for_this_version_and_the_user_of_the_image(helm):
    pod = pod_of(helm.render(SINGLE), "single")["spec"]
    assert pod["containers"][0]["image"] == f"auxstage:{VERSION}"
    user = "\nUSER {runAsUser}:{runAsGroup}\n".format(**pod["securityContext"])
    assert user in (CHART.parent / "Dockerfile").read_text()
