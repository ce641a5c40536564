"""The two ways in which a browser meets the service: one process, or a cluster behind a TLS proxy."""

import signal
import socket
import ssl
import subprocess
from contextlib import ExitStack, contextmanager

import httpx
import trustme

from tests.backends import Daemon, free_port, program
from tests.serving import Server
from tests.threaded_server import ThreadedServer

NGINX_SETTINGS = """
daemon off;
master_process off;
pid nginx.pid;
events {{}}
http {{
    access_log access.log;
    client_body_temp_path body;
    proxy_temp_path proxy;
    fastcgi_temp_path fastcgi;
    scgi_temp_path scgi;
    uwsgi_temp_path uwsgi;
    upstream apis {{ {upstreams} }}
    server {{
        listen 127.0.0.1:{port} ssl;
        ssl_certificate server.pem;
        ssl_certificate_key server.pem;
        client_max_body_size 0;
        location / {{
            if (-f {folder}/away) {{ return 502; }}
            proxy_pass http://apis;
            proxy_http_version 1.1;
            proxy_request_buffering off;
            proxy_set_header Host $http_host;
            proxy_set_header X-Forwarded-Proto $scheme;
        }}
    }}
}}
"""


class TlsProxy(Daemon):
    """nginx, which ends TLS and gives each request to the next of its APIs."""

    stop_signal = signal.SIGKILL

    def __init__(self):
        self._nginx = program("nginx")
        super().__init__()
        self.url, self.apis = f"https://127.0.0.1:{self.port}", []
        self.authority = trustme.CA()
        certificate = self.authority.issue_cert("127.0.0.1")
        certificate.private_key_and_cert_chain_pem.write_to_path(self.folder / "server.pem")

    def _spawn(self, **how):
        upstreams = " ".join(f"server {httpx.URL(api.url).netloc.decode()};" for api in self.apis)
        settings = NGINX_SETTINGS.format(upstreams=upstreams, port=self.port, folder=self.folder)
        (self.folder / "nginx.conf").write_text(settings)
        return subprocess.Popen([self._nginx, "-p", self.folder, "-c", "nginx.conf", "-e", "stderr"], **how)

    def _answers(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


class OneProcess(ThreadedServer):
    """The service as `auxstage serve` runs it."""

    def __init__(self, data, **settings):
        super().__init__(data, port=free_port(), **settings)
        self.apis = [self]

    @contextmanager
    def outage(self):
        """Stop the service, and afterwards start it at the same address."""
        self._stop()
        try:
            yield
        finally:
            self._start()


class Cluster(Server):
    """Two APIs behind a TLS proxy. Its `url` is known before it starts, and its `api` uses the proxy too."""

    def __init__(self, data, **settings):
        super().__init__(data, **{"TOKEN": "common-token"} | settings)
        self._proxy = TlsProxy()
        self.url, self.token = self._proxy.url, self.settings["TOKEN"]
        self.verify = ssl.create_default_context()
        self._proxy.authority.configure_trust(self.verify)

    def __enter__(self):
        with ExitStack() as stack:
            self.apis = self._proxy.apis = [
                stack.enter_context(ThreadedServer(self.data, **self.settings)),
                stack.enter_context(Server(self.data.with_name("other"), **self.settings | {"WORKERS": "0"})),
            ]
            stack.enter_context(self._proxy)
            self.api = stack.enter_context(self.api_client(self.token))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *error):
        self._stack.close()

    @contextmanager
    def outage(self):
        """Have the proxy answer 502, as it does when no API is up."""
        (marker := self._proxy.folder / "away").touch()
        try:
            yield
        finally:
            marker.unlink()
