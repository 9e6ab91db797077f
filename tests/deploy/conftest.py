import os
import shutil

import pytest
from filelock import FileLock

from tests.deploy.structured_text import Library, print_tree
from tests.support import ROOT, require


@pytest.fixture(scope="session")
def blark():
    found = os.environ.get("MBRCTL_BLARK") or shutil.which("blark")
    require(found, "blark is not on PATH, nor named by MBRCTL_BLARK")
    return found


@pytest.fixture(scope="session")
def library(blark, tmp_path_factory):
    """The block and the example program. Parsing is slow, so parallel workers share one parse."""
    folder = tmp_path_factory.getbasetemp()
    folder = folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder
    source, tree = folder / "plc.st", folder / "plc.tree"
    with FileLock(folder / "plc.lock"):
        if not tree.exists():
            files = "MbrctlLink.st", "plc-example/MbrctlExample.st"
            text = "".join((ROOT / "deploy" / name).read_text(encoding="ascii") for name in files)
            # blark does not know configurations.
            source.write_text(text.partition("\nCONFIGURATION")[0], encoding="ascii")
            tree.write_text(print_tree(blark, source), encoding="ascii")
    return Library(tree.read_text(encoding="ascii"))
