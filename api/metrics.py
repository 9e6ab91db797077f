"""Prometheus metrics, read at each scrape. Units are SI, as Prometheus advises."""

from collections.abc import Iterator, Mapping

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from api.feed import Feed
from api.loop_view import LoopView
from api.webhook import Webhook
from controller.history.writer import HistoryWriter
from controller.records import Mode, Record, Severity
from controller.signals import Phase

_Reading = tuple[str, str, float | None]


class Metrics:
    def __init__(
        self, view: LoopView, writer: HistoryWriter, feed: Feed, webhook: Webhook | None
    ) -> None:
        self._view = view
        self._writer = writer
        self._feed = feed
        self._webhook = webhook
        self.registry = CollectorRegistry()
        self.registry.register(self)
        ProcessCollector(registry=self.registry)

    def collect(self) -> Iterator[Metric]:
        """A value that is unknown has no sample."""
        rig, record = self._view.rig.name, self._view.loop.latest
        gauges = [*self._service_gauges(), *(_plant_gauges(record) if record else ())]
        for kind, readings in ((GaugeMetricFamily, gauges), (CounterMetricFamily, self._counts())):
            for name, meaning, value in readings:
                family = kind(f"mbrctl_{name}", meaning, labels=["rig"])
                if value is not None:
                    family.add_metric([rig], value)
                yield family
        if record:
            yield from _states(record, rig)
            yield _extras(record, rig, self._view.extra_units)

    def _service_gauges(self) -> list[_Reading]:
        view = self._view
        lateness_s = sorted(view.loop.stats.lateness_s.copy())
        p99_s = lateness_s[len(lateness_s) * 99 // 100] if lateness_s else None
        return [
            ("healthy", "1 while the control loop ticks", not view.unhealthy()),
            ("ready", "1 while /readyz passes", not view.unready()),
            ("connected", "1 while the PLC answers", view.status().connected),
            ("tick_lateness_p99_seconds", "Lateness of the recent ticks", p99_s),
            ("history_buffered", "Samples that wait to be stored", self._writer.buffered),
            ("stream_clients", "Open event streams", self._feed.client_count),
        ]

    def _counts(self) -> list[_Reading]:
        stats, webhook = self._view.loop.stats, self._webhook
        return [
            ("ticks", "Ticks of the control loop", stats.ticks),
            ("missed_ticks", "Deadlines that passed without a tick", stats.missed_ticks),
            ("history_dropped", "Samples that could not be stored", self._writer.dropped),
            ("webhook_lost", "Alarm events never delivered", webhook.lost if webhook else None),
        ]


def _plant_gauges(record: Record) -> list[_Reading]:
    estimate, decision = record.estimate, record.decision
    return [
        ("tmp_pascals", "Transmembrane pressure", record.tmp_pa),
        ("flux_meters_per_second", "Permeate flux", record.flux_m_s),
        ("temperature_celsius", "Temperature of the liquor", record.temperature_c),
        ("gas_meters_per_second", "Gas flow for each square metre", record.gas_m_s),
        ("estimate_valid", "1 while the estimate can be used", estimate.valid),
        ("cake_kilograms_per_square_meter", "Estimated cake", estimate.cake_kg_m2),
        ("cake_resistance_per_meter", "Resistance of the cake", estimate.cake_resistance_per_m),
        ("residual_resistance_per_meter", "All but the cake", estimate.residual_resistance_per_m),
        ("net_volume_meters", "Net permeate for each square metre", record.net_volume_m),
        ("level_meters", "Level in the tank", record.level_m),
        ("demand_meters_per_second", "Net flux that the plant asks for", record.demand_m_s),
        ("pump_power_watts_per_square_meter", "Metered power", record.pump_power_w_m2),
        ("blower_power_watts_per_square_meter", "Metered power", record.blower_power_w_m2),
        ("relax_time_setpoint_seconds", "Relaxation in a mixed cycle", decision.relax_time_s),
        ("backwash_every_setpoint", "Cycles to each backwash", decision.backwash_every),
    ]


def _extras(record: Record, rig: str, units: Mapping[str, str]) -> Metric:
    meaning = "One of the user's own tags, in its own unit"
    gauge = GaugeMetricFamily("mbrctl_extra", meaning, labels=["rig", "tag", "unit"])
    for name, value in record.extras.items():
        if value is not None:
            gauge.add_metric([rig, name, units.get(name, "")], value)
    return gauge


def _states(record: Record, rig: str) -> Iterator[Metric]:
    def family(name: str, meaning: str, label: str, values: Mapping[str, float]) -> Metric:
        gauge = GaugeMetricFamily(f"mbrctl_{name}", meaning, labels=["rig", label])
        for key, value in values.items():
            gauge.add_metric([rig, key], value)
        return gauge

    standing = [alarm.severity for alarm in record.alarms]
    phases = {phase.label: phase is record.phase for phase in Phase}
    yield family("phase", "1 for the present phase", "phase", phases)
    yield family("step", "1 during an extra step", "step", {record.step: 1} if record.step else {})
    yield family(
        "mode", "1 for the present mode", "mode", {m.value: m is record.mode for m in Mode}
    )
    yield family(
        "alarms", "Active alarms", "severity", {s.value: standing.count(s) for s in Severity}
    )
