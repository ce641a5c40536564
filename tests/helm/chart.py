"""The chart, and helm with no access to the developer's own clusters."""

import json
import os
import subprocess
from pathlib import Path

import yaml

from tests.backends import program

CHART = Path(__file__).parents[2] / "helm"
CLUSTER = {"store": {"url": "s3://bucket/prefix"}}
SINGLE = {"profile": "single"}
EVERY_OPTION = {
    "api": {"autoscaling": {"enabled": True}, "tolerations": [{"operator": "Exists"}]},
    "worker": {"autoscaling": {"enabled": True}, "scratch": {"storageClass": "fast"}},
    "ingress": {"enabled": True, "host": "aux.example.org", "className": "nginx", "tlsSecret": "aux-tls"},
    "monitoring": {"serviceMonitor": {"enabled": True}, "alerts": {"enabled": True}, "labels": {"to": "us"}},
    "image": {"repository": "example.org/auxstage", "digest": f"sha256:{'0' * 64}", "pullSecrets": ["pull"]},
    "packs": {"site": 'name = "S5P"'},
    "oidc": {
        "issuer": "https://login.example.org/realms/ground",
        "clientId": "console",
        "audience": "urn:auxstage",
        "rolesClaim": "groups",
        "roles": {"operator": ["cn=ops,dc=example"], "reader": ["*"]},
        "authority": {"configMap": "authority", "key": "root.pem"},
    },
    "sources": "# None yet.",
    "env": [{"name": "TZ", "value": "UTC"}],
    "envFrom": [{"secretRef": {"name": "auxstage"}}],
    "volumes": [{"name": "authority", "configMap": {"name": "authority"}}],
    "volumeMounts": [{"name": "authority", "mountPath": "/etc/authority"}],
    "podLabels": {"team": "ground"},
    "podAnnotations": {"note": "true"},
    "serviceAccountName": "default",
}


class Helm:
    def __init__(self, home, kubeconfig=os.devnull):
        self._program, self._home = program("helm"), home
        self.environment = {"HOME": str(home), "KUBECONFIG": str(kubeconfig)}

    def start(self, *arguments, values=None):
        if values is not None:
            (self._home / "values.json").write_text(json.dumps(values, ensure_ascii=False))
            arguments = (*arguments, CHART, "--values", self._home / "values.json")
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen([self._program, *arguments], env=self.environment, **pipes)

    def run(self, *arguments, values=None):
        process = self.start(*arguments, values=values)
        output, errors = process.communicate(timeout=120)
        if process.returncode:
            raise HelmError(output + errors)
        return output

    def render(self, values, *arguments, release="auxstage"):
        """The objects, by kind and name."""
        text = self.run("template", release, *arguments, values=values)
        return {(it["kind"], it["metadata"]["name"]): it for it in yaml.safe_load_all(text) if it}


class HelmError(Exception):
    pass
