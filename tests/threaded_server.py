"""The whole service, with its queue and its API on loopback, inside the test's own process."""

import threading
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import patch

import uvicorn
from dbos import DBOS

from auxstage.service import serve
from tests.backends import as_settings
from tests.serving import Server
from tests.stock_packs import stock_packs_loaded_once


class ThreadedServer(Server):
    """A `Server` in a thread, which starts in a fraction of the time that a process takes.

    It has no `process` and no `log`. Only one can run at a time, because DBOS is global.
    """

    _running = threading.Lock()

    def _start(self):
        assert self._running.acquire(blocking=False), "Another ThreadedServer runs. Use a Server beside it."
        settings = as_settings(self.settings, data=self.data, port=self._port)
        announced, is_up, run = [], threading.Event(), uvicorn.Server.run

        def note_and_run(http_server, sockets):
            self._http_server = http_server
            is_up.set()
            run(http_server, sockets)

        self._thread = ThreadPoolExecutor(1)
        # Only the main thread may handle signals, so this service is stopped through uvicorn.
        # Its tuning of the garbage collector would slow down all later tests.
        with (
            patch("signal.signal"),
            patch("gc.set_threshold"),
            patch.object(uvicorn.Server, "run", note_and_run),
            stock_packs_loaded_once(),
        ):
            self._serving = self._thread.submit(serve, settings, announced.append)
            self._serving.add_done_callback(lambda _: (self._running.release(), is_up.set()))
            is_up.wait()
        if self._serving.done():
            self._serving.result()
        return announced[0].url

    def _stop(self):
        self._http_server.should_exit = True
        self._thread.shutdown()
        self._serving.result()
        DBOS.destroy(destroy_registry=True)
