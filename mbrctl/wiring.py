"""A controller for a rig file, with any policy of the user's own loaded."""

import importlib
import importlib.util
import sys
from pathlib import Path

from controller.errors import InputError
from controller.policies.protocol import PolicyFactory
from controller.settings.policy import BUILT_IN
from controller.signals import Authority
from controller.step import Controller
from mbrctl.rigfile import Rig


def make_controller(rig: Rig, authority: Authority = Authority.OBSERVE) -> Controller:
    kinds = {policy.kind for policy in rig.policies.values()} - set(BUILT_IN)
    return Controller(rig, authority, {kind: _load_policy(kind, rig.folder) for kind in kinds})


def _load_policy(kind: str, folder: Path) -> PolicyFactory:
    """`kind` is `file.py:Class`, from the rig file's folder, or `module:Class`."""
    source, _, name = kind.rpartition(":")
    try:
        if source.endswith(".py"):
            spec = importlib.util.spec_from_file_location(
                f"mbrctl_policy_{Path(source).stem}", folder / source
            )
            assert spec is not None
            assert spec.loader is not None
            module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
        else:
            module = importlib.import_module(source)
        factory: PolicyFactory = getattr(module, name)
    except Exception as error:  # a user's code may raise anything
        remedy = 'write it as "file.py:Class" or "module:Class"'
        raise InputError(f"policy.kind: cannot load {kind!r}: {error}; {remedy}") from error
    return factory
