"""Runs pods as plain processes, from what the apiserver holds.

A container gets its rendered command and environment, and nothing of ours. Two things differ: a path
under a mount leads to a folder that stands for the volume, and the address is a free one on loopback.
"""

import base64
import re
import subprocess
import tempfile
from contextlib import ExitStack
from datetime import UTC, datetime
from pathlib import Path

import httpx

from tests.backends import free_port
from tests.helm.chart import HelmError
from tests.helm.control_plane import accepted
from tests.serving import AUXSTAGE, eventually


class Node(ExitStack):
    def __init__(self, namespace):
        super().__init__()
        # Not under pytest's folder: the path of a socket in TMPDIR must be short.
        self.namespace, self.disk = namespace, Path(self.enter_context(tempfile.TemporaryDirectory()))

    def deploy(self, values):
        """Install or upgrade, and run the hooks' jobs meanwhile. Gives what those printed."""
        arguments = ("upgrade", "--install", "auxstage", "--namespace", self.namespace.name, "--timeout=2m")
        printed = {}
        with self.namespace.plane.helm.start(*arguments, values=values) as helm:

            def has_ended():
                for job in self.namespace.get("batch:jobs")["items"]:
                    if not job["status"]:
                        self._run_job(job, printed)
                return helm.poll() is not None

            try:
                eventually(has_ended, 150)
            finally:
                helm.kill()
            if helm.returncode:
                raise HelmError(helm.stderr.read() + "".join(printed.values()))
        return printed

    def start(self, deployment):
        pod = self.namespace.admit(self.namespace.get(f"apps:deployments/{deployment}"))
        (container,) = pod["spec"]["containers"]
        return self.enter_context(Container(self, pod, container))

    def _run_job(self, job, printed):
        pod, now = self.namespace.admit(job), f"{datetime.now(UTC):%FT%TZ}"
        status, types = {"succeeded": 1, "completionTime": now}, ("SuccessCriteriaMet", "Complete")
        for container in (*pod["spec"].get("initContainers", ()), *pod["spec"]["containers"]):
            result = Container(self, pod, container).run(*container["command"])
            printed[container["name"]] = result.stdout + result.stderr
            if result.returncode:
                status, types = {"failed": 1}, ("FailureTarget", "Failed")
                break
        status |= {"startTime": now, "conditions": [{"type": it, "status": "True"} for it in types]}
        path = self.namespace.path(f"batch:jobs/{job['metadata']['name']}/status")
        accepted(self.namespace.plane.api.put(path, json=job | {"status": status}))


class Container:
    def __init__(self, node, pod, spec):
        self._node, self._pod, self._spec = node, pod["spec"], spec
        self._folder = Path(tempfile.mkdtemp(dir=node.disk))
        self.log = self._folder / "log"
        volumes = {it["name"]: self._volume(it) for it in self._pod["volumes"]}
        self._mounts = {it["mountPath"]: volumes[it["name"]] for it in spec["volumeMounts"]}
        self.environment = {name: self._mounted(value) for name, value in self._variables().items()}

        (self._port,) = spec.get("ports", [None])
        if self._port:
            rendered = self.environment["AUXSTAGE_HOST"], int(self.environment["AUXSTAGE_PORT"])
            assert rendered == ("0.0.0.0", self._port["containerPort"])
        port = free_port()
        self.environment |= {"AUXSTAGE_HOST": "127.0.0.1", "AUXSTAGE_PORT": str(port)}
        self.url = f"http://127.0.0.1:{port}"
        self._how = {"env": self.environment | {"PATH": str(AUXSTAGE.parent)}, "cwd": self._mounts["/data"]}

    def __enter__(self):
        with self.log.open("w") as log:
            self.process = subprocess.Popen(self._spec["command"], stdout=log, stderr=log, **self._how)
        return self

    def __exit__(self, *error):
        self.stop()

    def stop(self):
        """The exit code."""
        self.process.terminate()
        try:
            return self.process.wait(self._pod["terminationGracePeriodSeconds"])
        finally:
            self.process.kill()

    def run(self, *command):
        return subprocess.run(command, capture_output=True, text=True, timeout=120, **self._how)

    def wait_until_ready(self):
        for probe in ("startupProbe", "livenessProbe", "readinessProbe"):
            eventually(lambda: self._passes(self._spec[probe]["httpGet"]))  # noqa: B023
        return self

    def _passes(self, request):
        assert self.process.poll() is None, self.log.read_text()
        assert request["port"] == self._port["name"]
        try:
            return httpx.get(self.url + request["path"], trust_env=False).is_success
        except httpx.TransportError:
            return False

    def _volume(self, volume):
        claim = volume.get("persistentVolumeClaim", {}).get("claimName")
        folder = self._folder / volume["name"]
        if claim:
            folder = self._node.disk / self._get(f"persistentvolumeclaims/{claim}")["metadata"]["uid"]
        folder.mkdir(exist_ok=True)
        if source := volume.get("configMap"):
            # The kubelet's layout: the files lie in a hidden folder, behind links.
            texts = self._get(f"configmaps/{source['name']}")["data"]
            for item in source["items"]:
                (folder / "..data" / item["path"]).parent.mkdir(parents=True, exist_ok=True)
                (folder / "..data" / item["path"]).write_bytes(texts[item["key"]].encode())
            for path in (folder / "..data").iterdir():
                (folder / path.name).symlink_to(path.relative_to(folder))
        return folder

    def _variables(self):
        variables = {}
        for service in self._get("services")["items"] if self._pod["enableServiceLinks"] else ():
            name, spec = service["metadata"]["name"].upper().replace("-", "_"), service["spec"]
            variables[f"{name}_PORT"] = f"tcp://{spec['clusterIP']}:{spec['ports'][0]['port']}"

        def expanded(match):
            return variables.get(match[1], match[0]) if match[1] else "$"

        for it in self._spec["env"]:
            if source := it.get("valueFrom", {}).get("secretKeyRef"):
                encoded = self._get(f"secrets/{source['name']}")["data"][source["key"]]
                variables[it["name"]] = base64.b64decode(encoded).decode()
            else:
                variables[it["name"]] = re.sub(r"\$\$|\$\((\w+)\)", expanded, it.get("value", ""))
        return variables

    def _mounted(self, value):
        if not value.startswith("/"):
            return value
        (mount,) = (it for it in self._mounts if Path(value).is_relative_to(it))
        return str(self._mounts[mount] / Path(value).relative_to(mount))

    def _get(self, resource):
        return self._node.namespace.get(resource)
