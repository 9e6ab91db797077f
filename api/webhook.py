"""Posts alarms to a URL from a thread of its own, in order, with retries."""

import logging
import os
import queue
import threading
import uuid
from contextlib import ExitStack
from http import HTTPStatus

import httpx
from pydantic import SecretStr

from api.outbound import clients_for
from api.schemas.events import Event
from api.settings import ApiSettings, web_address
from controller import records
from controller.errors import InputError
from controller.records import EventKind
from controller.settings.display import DisplaySettings
from controller.supervision.alarm_advice import ADVICE, Advice

logger = logging.getLogger(__name__)

URL_VARIABLE = "MBRCTL_WEBHOOK_URL"
RETRY_PAUSES_S = (1.0, 2.0, 5.0, 15.0, 30.0, 60.0, 120.0, 300.0)
_TIMEOUT_S = 10.0
_PARTING_WAIT_S = 2.0
_MOST_WAITING = 1000
_WORTH_REPEATING = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)
_ADVICE = {alarm.value: advice for alarm, advice in ADVICE.items()}
_NO_ADVICE = Advice("", "", "", ())
_VERBS = {
    EventKind.ALARM_RAISED: "raised",
    EventKind.ALARM_CLEARED: "cleared",
    EventKind.ALARM_ACKNOWLEDGED: "acknowledged",
}


def find_webhook_url(settings: ApiSettings) -> SecretStr | None:
    if text := os.environ.get(URL_VARIABLE, "").strip():
        try:
            return web_address(SecretStr(text))
        except ValueError as error:
            raise InputError(f"{URL_VARIABLE} {error}") from None
    return settings.webhook_url


class Webhook:
    """`lost` counts the alarm events that were given up, or found the queue full."""

    def __init__(
        self, url: SecretStr, rig_name: str, display: DisplaySettings | None = None
    ) -> None:
        self.lost = 0
        self._url = url
        self._rig_name = rig_name
        self._display = display or DisplaySettings()
        self._waiting: queue.SimpleQueue[records.Event | None] = queue.SimpleQueue()
        self._closing = threading.Event()
        self._clients: dict[str, httpx.Client] = {}
        self._thread = threading.Thread(target=self._run, name="webhook", daemon=True)
        self._thread.start()

    def publish(self, record: records.Record) -> None:
        for event in record.events:
            if event.kind not in _VERBS:
                continue
            if self._waiting.qsize() < _MOST_WAITING:
                self._waiting.put(event)
            else:
                self.lost += 1

    def close(self) -> None:
        """Give what is waiting a last, brief chance."""
        self._closing.set()
        self._waiting.put(None)
        self._thread.join(_PARTING_WAIT_S)

    def _run(self) -> None:
        library_log = logging.getLogger("httpx")
        library_log.addFilter(self._is_from_another_thread)  # It logs each URL in full.
        self._clients = clients_for(self._url.get_secret_value(), _TIMEOUT_S)
        with ExitStack() as stack:
            for client in self._clients.values():
                stack.enter_context(client)
            while event := self._waiting.get():
                if failure := self._deliver(event):
                    self.lost += 1
                    logger.warning("The webhook missed the alarm %s: %s", event.subject, failure)
        library_log.removeFilter(self._is_from_another_thread)

    def _is_from_another_thread(self, entry: logging.LogRecord) -> bool:
        return entry.thread != self._thread.ident

    def _deliver(self, event: records.Event) -> str | None:
        """Why the event could not be delivered, if so."""
        title = f"{self._rig_name}: {event.severity} alarm {_VERBS[event.kind]}"
        advice = _ADVICE.get(event.subject or "", _NO_ADVICE)
        to_do = f" {advice.action}" if event.kind is EventKind.ALARM_RAISED else ""
        body = {
            "id": str(uuid.uuid4()),
            "rig": self._rig_name,
            "text": f"{title}. {self._display.text(event.message + to_do)}".rstrip(),
            "meaning": advice.meaning,
            "action": advice.action,
            **Event.of(event).model_dump(mode="json", exclude={"old", "new"}),
        }
        for attempt, pause_s in enumerate((*RETRY_PAUSES_S, 0.0)):
            status, failure = self._post(body)
            if status and httpx.codes.is_success(status):
                return None
            if status and status < 500 and status not in _WORTH_REPEATING:
                break
            if attempt == 0:
                logger.warning("The webhook will retry the alarm %s: %s", event.subject, failure)
            if self._closing.wait(pause_s):
                break
        return failure

    def _post(self, body: dict[str, object]) -> tuple[int | None, str]:
        """The reply's status, if one came, and what happened in words."""
        failures: list[str] = []
        for way, client in self._clients.items():
            try:
                with client.stream("POST", self._url.get_secret_value(), json=body) as reply:
                    if failures:
                        logger.warning("The webhook went %s, after %s", way, failures[0])
                    return reply.status_code, f"the answer {way} was {reply.status_code}"
            except httpx.ProxyError as error:  # its refusal stands
                return None, f"the answer {way} was {error}"
            except httpx.ConnectError as error:
                failures.append(f"no connection {way} ({error})")
            except Exception as error:  # of any kind, from a proxy; its text may quote the URL
                failures.append(f"{type(error).__name__} {way}")
        return None, "; ".join(failures)
