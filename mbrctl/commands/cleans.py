import json

from mbrctl.commands.options import AsJson, Logs, RigPath


def cleans(rig_path: RigPath, logs: Logs = None, as_json: AsJson = False) -> None:
    """List the chemical cleans, with the cost per m3, the capacity left and the next one due."""
    from controller.analysis.ledger_words import ledger_as_json
    from mbrctl.rigfile import load_rig
    from mbrctl.service.state_files import StateFiles, read_json
    from mbrctl.studies.ledger import ledger_of_history, ledger_of_logs, print_ledger

    rig = load_rig(rig_path)
    if logs:
        ledger = ledger_of_logs(rig, logs)
    else:
        ledger = ledger_of_history(rig, read_json(StateFiles.of(rig).checkpoint))
    shown = ledger_as_json(ledger)
    if as_json:
        print(json.dumps(shown, indent=2))
    else:
        print_ledger(shown, rig.display)
