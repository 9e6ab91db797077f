"""The HTTP server. It has its own thread and event loop, so no client can hold up a tick."""

import asyncio
import socket
import threading
from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import uvicorn
from fastapi import FastAPI

from api.access import Access, find_token
from api.feed import Feed
from api.gate import Gate
from api.listener import BoundedConnection, bind, tls_context
from api.loop_view import LoopView
from api.metrics import Metrics
from api.problems import documented, explain_errors
from api.routes.changes import change_routes
from api.routes.experiments import experiment_routes
from api.routes.fouling import fouling_routes
from api.routes.history import history_routes
from api.routes.live import live_routes
from api.routes.logbook import logbook_routes
from api.routes.page import page_routes
from api.routes.probes import probe_routes
from api.settings import ApiSettings
from api.webhook import Webhook, find_webhook_url
from controller.analysis.forecast.live import LiveForecast
from controller.history.reader import HistoryReader
from controller.history.writer import HistoryWriter
from controller.live.loop import ControlLoop
from controller.records import Record
from controller.settings.address import Address
from controller.settings.display import DisplaySettings

_WILDCARDS = {"0.0.0.0": "127.0.0.1", "::": "::1"}
_PARTING_WAIT_S = 0.5
_CLOSE_TIMEOUT_S = 1.5
_DESCRIPTION = (
    "Status, history and guarded changes for one membrane train. Field names carry their units,"
    " times are UTC, and an unknown value is null. Changes need `Authorization: Bearer TOKEN`."
)


class ApiServer:
    """`token`, if given, is used in place of the one in the environment or the token file."""

    def __init__(
        self,
        settings: ApiSettings,
        folder: Path,
        loop: ControlLoop,
        reader: HistoryReader,
        writer: HistoryWriter,
        forecast: LiveForecast,
        token: str | None = None,
        extra_units: Mapping[str, str] | None = None,
        display: DisplaySettings | None = None,
    ) -> None:
        self._settings = settings
        self._address = settings.address
        self._access = Access(settings, token or find_token(settings, folder))
        self._tls = tls_context(settings, folder)
        self._webhook_url = find_webhook_url(settings)
        self._webhook: Webhook | None = None
        self._view = LoopView(loop, extra_units, display)
        self._feed = Feed(self._view)
        self._reader, self._writer, self._forecast = reader, writer, forecast
        self._closing: Future[None] = Future()
        self._running = ExitStack()

    @property
    def url(self) -> str:
        """Where a browser on this machine finds the page."""
        host, port = self._address
        return f"{'https' if self._tls else 'http'}://{Address(_WILDCARDS.get(host, host), port)}"

    def start(self) -> None:
        """Take the port, or raise InputError, and serve until `close`."""
        listener = self._running.enter_context(bind(self._address))
        self._address = self._address._replace(port=listener.getsockname()[1])
        if self._webhook_url:
            self._webhook = Webhook(self._webhook_url, self._view.rig.name, self._view.display)
            self._running.callback(self._webhook.close)
        server = uvicorn.Server(self._config())
        thread = threading.Thread(
            target=asyncio.run, args=[self._serve(server, listener)], name="api", daemon=True
        )
        thread.start()
        self._running.callback(thread.join, _CLOSE_TIMEOUT_S)
        self._running.callback(self._closing.set_result, None)

    def publish(self, record: Record) -> None:
        """A sink of the control loop. It never blocks."""
        self._view.note_pace(record)
        self._feed.publish(record)
        if self._webhook:
            self._webhook.publish(record)

    def close(self) -> None:
        """Returns within seconds, even if a request or a query never ends."""
        self._running.close()

    def _app(self) -> FastAPI:
        view, settings = self._view, self._settings
        worker = ThreadPoolExecutor(1, "query")
        self._running.callback(worker.shutdown, wait=False, cancel_futures=True)
        app = FastAPI(
            title="mbrctl",
            version="1",
            description=_DESCRIPTION,
            docs_url=None,
            redoc_url=None,
            strict_content_type=False,
            generate_unique_id_function=lambda route: route.name,
            telemetry={"tracing": False, "metrics": False, "logs": False, "auto_configure": False},
        )
        explain_errors(app)
        for routes in (
            live_routes(view, self._feed, self._access, settings.max_streams),
            history_routes(view, self._reader, worker),
            fouling_routes(view, self._forecast),
            experiment_routes(view, self._reader, worker),
            logbook_routes(view, self._reader, worker),
            change_routes(view),
        ):
            app.include_router(routes, prefix="/api/v1", responses=documented(400, 401))
        app.include_router(
            probe_routes(view, Metrics(view, self._writer, self._feed, self._webhook))
        )
        app.include_router(page_routes())
        return app

    def _config(self) -> uvicorn.Config:
        tls = self._tls
        config = uvicorn.Config(
            Gate(self._app(), self._settings, self._access, self._view.give_way),
            http=BoundedConnection,
            ws="none",
            lifespan="off",
            log_config=None,
            log_level="error",
            access_log=False,
            proxy_headers=False,
            server_header=False,
            backlog=128,
            ssl_context_factory=(lambda *_: tls) if tls else None,
        )
        config.load()
        return config

    async def _serve(self, server: uvicorn.Server, listener: socket.socket) -> None:
        serving = asyncio.create_task(server.serve([listener]))
        broadcast = asyncio.create_task(self._feed.broadcast())
        await asyncio.wrap_future(self._closing)
        broadcast.cancel()
        server.should_exit = True
        while not (await asyncio.wait([serving], timeout=_PARTING_WAIT_S))[0]:
            for connection in list(server.server_state.connections):
                connection.transport.abort()
            await asyncio.sleep(0)  # so that each request knows that its client is gone
            for request in server.server_state.tasks:
                request.cancel()
        await serving
