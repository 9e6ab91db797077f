"""Tables for the values that only some rigs have. No stored row is read or changed.

They may exist already, in a database that was set back to 0001 for the earlier release.
"""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

_TABLES: dict[str, tuple[str, list[tuple[Any, str]]]] = {
    "channels": ("channel", [(sa.Text, "kind name unit")]),
    "channel_values": ("seq channel", [(sa.Double, "value")]),
    "channel_rollups": (
        "width_s seq channel",
        [(sa.Double, "value_min value_max value_sum"), (sa.Integer, "value_count")],
    ),
}


def upgrade() -> None:
    for table, (key, groups) in _TABLES.items():
        op.create_table(
            table,
            sa.Column("rig_id", sa.Integer),
            *(sa.Column(name, sa.BigInteger) for name in key.split()),
            *(sa.Column(name, kind) for kind, names in groups for name in names.split()),
            sa.PrimaryKeyConstraint("rig_id", *key.split()),
            sqlite_with_rowid=False,
            if_not_exists=True,
        )
