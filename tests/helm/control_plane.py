"""A real kube-apiserver and etcd on loopback. They check and keep objects; nothing acts on those."""

import json
import secrets
import ssl
import subprocess
import uuid
from contextlib import ExitStack, contextmanager

import httpx

from tests.backends import free_port, program
from tests.helm.chart import Helm
from tests.serving import eventually


@contextmanager
def control_plane(folder):
    etcd, apiserver, openssl = map(program, ("etcd", "kube-apiserver", "openssl"))
    key, certificate, token = folder / "key.pem", folder / "certificate.pem", secrets.token_hex()
    request = "req -x509 -nodes -newkey rsa:2048 -subj /CN=tests -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(
        [openssl, *request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True
    )
    (folder / "tokens.csv").write_text(f"{token},tests,tests,system:masters\n")
    clients, peers, port = f"http://127.0.0.1:{free_port()}", f"http://127.0.0.1:{free_port()}", free_port()
    url = f"https://127.0.0.1:{port}"
    options = {
        etcd: {
            "data-dir": "etcd",
            "listen-client-urls": clients,
            "advertise-client-urls": clients,
            "listen-peer-urls": peers,
            "initial-advertise-peer-urls": peers,
            "initial-cluster": f"default={peers}",
        },
        apiserver: {
            "etcd-servers": clients,
            "bind-address": "127.0.0.1",
            "advertise-address": "127.0.0.1",
            "secure-port": port,
            "endpoint-reconciler-type": "none",
            "service-cluster-ip-range": "10.0.0.0/24",
            "tls-cert-file": certificate,
            "tls-private-key-file": key,
            "token-auth-file": "tokens.csv",
            "authorization-mode": "RBAC",
            "service-account-issuer": url,
            "service-account-key-file": key,
            "service-account-signing-key-file": key,
        },
    }
    config = {
        "clusters": [{"name": "it", "cluster": {"server": url, "certificate-authority": str(certificate)}}],
        "users": [{"name": "it", "user": {"token": token}}],
        "contexts": [{"name": "it", "context": {"cluster": "it", "user": "it"}}],
        "current-context": "it",
    }
    (folder / "kubeconfig").touch(0o600)
    (folder / "kubeconfig").write_text(json.dumps(config))

    with ExitStack() as stack:
        log, processes = stack.enter_context((folder / "log").open("a")), []
        for command, given in options.items():
            flags = [f"--{name}={value}" for name, value in given.items()]
            process = subprocess.Popen([command, *flags], cwd=folder, env={}, stdout=log, stderr=log)
            processes.append(stack.enter_context(process))
            stack.callback(process.kill)
        trust, headers = ssl.create_default_context(cafile=certificate), {"Authorization": f"Bearer {token}"}
        api = httpx.Client(base_url=url, verify=trust, headers=headers, timeout=60, trust_env=False)
        stack.enter_context(api)

        def is_ready():
            assert all(it.poll() is None for it in processes), (folder / "log").read_text()
            try:
                return api.get("/readyz").is_success
            except httpx.TransportError:
                return False

        eventually(is_ready, 120)
        yield ControlPlane(api, Helm(folder, folder / "kubeconfig"))


class ControlPlane:
    def __init__(self, api, helm):
        self.api, self.helm = api, helm

    def kubectl(self, *arguments, given=None):
        result = subprocess.run(
            [program("kubectl"), *arguments],
            input=given and json.dumps(given),
            env=self.helm.environment,
            capture_output=True,
            text=True,
        )
        assert result.returncode == 0, result.stderr
        return result.stdout

    def define(self, group, kind):
        """A custom resource that takes any content."""
        plural, anything = f"{kind.lower()}s", {"x-kubernetes-preserve-unknown-fields": True}
        schema = {"openAPIV3Schema": {"type": "object", **anything}}
        spec = {
            "group": group,
            "scope": "Namespaced",
            "names": {"kind": kind, "plural": plural},
            "versions": [{"name": "v1", "served": True, "storage": True, "schema": schema}],
        }
        definition = {"metadata": {"name": f"{plural}.{group}"}, "spec": spec}
        accepted(self.api.post("/apis/apiextensions.k8s.io/v1/customresourcedefinitions", json=definition))
        eventually(lambda: kind in self.api.get(f"/apis/{group}/v1").text)


class Namespace:
    """A new one, which admits only pods of the strictest security standard."""

    def __init__(self, plane):
        self.plane, self.name = plane, f"n{uuid.uuid4().hex[:8]}"
        metadata = {"name": self.name, "labels": {"pod-security.kubernetes.io/enforce": "restricted"}}
        accepted(plane.api.post("/api/v1/namespaces", json={"metadata": metadata}))
        self.create("serviceaccounts", {"metadata": {"name": "default"}})

    def path(self, resource):
        """Of `secrets/name`, or with its group, `batch:jobs/name`."""
        group, _, rest = resource.rpartition(":")
        return f"{f'/apis/{group}' if group else '/api'}/v1/namespaces/{self.name}/{rest}"

    def get(self, resource, **query):
        return accepted(self.plane.api.get(self.path(resource), params=query))

    def create(self, resource, content, **query):
        return accepted(self.plane.api.post(self.path(resource), json=content, params=query))

    def admit(self, workload):
        """The pod that a controller would make of it, as the apiserver completes it."""
        template = workload["spec"]["template"]
        metadata = template["metadata"] | {"name": workload["metadata"]["name"]}
        return self.create("pods", template | {"metadata": metadata}, dryRun="All")

    def kubectl(self, *arguments, given=None):
        return self.plane.kubectl("--namespace", self.name, *arguments, given=given)

    def helm(self, *arguments, values=None):
        return self.plane.helm.run(*arguments, "--namespace", self.name, values=values)


def accepted(response):
    assert response.is_success, response.text
    return response.json()
