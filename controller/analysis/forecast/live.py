"""The forecast of a running rig, kept up to date without taking time from its control loop."""

import logging
import threading
from dataclasses import replace

from controller.analysis.apart import Apart
from controller.analysis.forecast.hours import Hours
from controller.analysis.forecast.outlook import LEAST_HOURS, Question, forecast_hours
from controller.analysis.forecast.result import Forecast
from controller.errors import MbrctlError
from controller.history.reader import HistoryReader
from controller.settings.control import ControlSettings

logger = logging.getLogger(__name__)

_CLOSE_TIMEOUT_S = 2.0


class LiveForecast:
    """Looks each `interval_s` for a new hour of plant time or a cleaning, and then forecasts.

    It reads only hourly roll-ups, and computes in a short-lived process of the lowest priority.
    """

    def __init__(
        self, reader: HistoryReader, settings: ControlSettings, interval_s: float = 30.0
    ) -> None:
        self._reader, self._settings = reader, settings
        self._question = Question.of(settings)
        self._interval_s = interval_s
        quantity, limit = self._question.quantity, self._question.limit
        self._none = Forecast(quantity, "withheld", "The first forecast is being made.", limit)
        self.latest = self._none
        self._made_from: object = None
        self._apart = Apart()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="forecast", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self._apart.close()
        if self._thread.is_alive():
            self._thread.join(_CLOSE_TIMEOUT_S)

    def _run(self) -> None:
        while not self._closing.is_set():
            try:
                self._renew()
            except (MbrctlError, OSError) as error:
                message = f"No forecast: {error}; try `mbrctl forecast`."
                if message != self.latest.message and not self._closing.is_set():
                    logger.warning("%s", message)
                self.latest, self._made_from = replace(self._none, message=message), None
            self._closing.wait(self._interval_s)

    def _renew(self) -> None:
        newest = [(hour.timeline_s, bool(hour.tmp_pa)) for hour in self._reader.last_hours(1)]
        source = (newest, self._reader.cleanings_s())
        if source != self._made_from:
            hours = Hours.of_history(self._reader, self._settings)
            is_short = len(hours) < LEAST_HOURS  # then there is nothing to compute
            self.latest = (
                forecast_hours(hours, self._question)
                if is_short
                else self._apart.call(forecast_hours, hours, self._question)
            )
            self._made_from = source
