"""A controller's slowly changing state, for display."""

from controller.records import Overview
from controller.settings.policy import DutySettings
from controller.step import Controller


def overview_of(controller: Controller) -> Overview:
    in_force, knowledge = controller.in_force, controller.knowledge
    running = in_force.running.settings
    return Overview(
        operator_mode=controller.orders.operator_mode,
        settings=in_force.table(),
        limits=controller.bounds.as_table(),
        policy_keys=in_force.policy_keys(),
        tmp_max_pa=controller.bounds.tmp_max_pa,
        parameters=knowledge.parameters(),
        irreversible_growth_per_m_s=knowledge.irreversible_growth_per_m_s,
        trial=in_force.trial.result if in_force.trial else None,
        instruments=knowledge.instruments(),
        outlook=controller.maintenance.outlook(),
        experiment=run.progress() if (run := controller.experiments.run) else None,
        tmp_ceiling_pa=running.tmp_ceiling if isinstance(running, DutySettings) else None,
        solids_kg_m3=controller.estimator.solids_kg_m3,
        used_keys=in_force.used_keys(),
        defaults=in_force.defaults,
        filed_policy=in_force.filed_policy,
    )
