"""Walking a server's nodes."""

from collections.abc import AsyncGenerator
from functools import partial
from typing import NamedTuple

from asyncua import ua

from controller.errors import InputError
from drivers.opcua.address import NodeAddress
from drivers.opcua.failures import describe_status
from drivers.opcua.link import is_writable
from drivers.opcua.session import Session, attributes_of, one_each

_SERVERS_OWN = [
    ua.NodeId(node) for node in (ua.ObjectIds.Server, ua.ObjectIds.Aliases, ua.ObjectIds.Locations)
]


class NodeRow(NamedTuple):
    depth: int
    name: str
    address: str
    """As a rig file should spell it: with the namespace's URI, which survives a download."""
    type: str = ""
    access: str = ""
    value: str = ""


async def walk(
    session: Session, start: NodeAddress | None, depth: int
) -> AsyncGenerator[NodeRow, None]:
    """The nodes below `start`, or below Objects without the server's own. Raises LinkError."""
    pending: list[tuple[int, ua.NodeId | str]]
    if start is None:
        children = await _children(session, ua.NodeId(ua.ObjectIds.ObjectsFolder))
        pending = [(0, child) for child in children if child not in _SERVERS_OWN]
    else:
        pending = [(0, await _existing(session, start))]
    pending.reverse()
    seen = set()
    while pending:
        level, node = pending.pop()
        if isinstance(node, str):
            yield NodeRow(level, "(not listed)", "", value=node)
        elif node not in seen:
            seen.add(node)
            yield await _describe(session, level, node)
            if level + 1 < depth:
                pending += [(level + 1, each) for each in reversed(await _children(session, node))]


async def _existing(session: Session, address: NodeAddress) -> ua.NodeId:
    try:
        node = session.resolve(address)
    except ValueError as error:
        raise InputError(str(error)) from None
    (name,) = await session.read(attributes_of([node], ua.AttributeIds.BrowseName))
    if name.Value.Value is None:
        raise InputError("the server has no such node; leave it out to list them all")
    return node


async def _children(session: Session, node: ua.NodeId) -> list[ua.NodeId | str]:
    """Ends with the cause, if the server does not list them all."""
    client = session.client.uaclient
    wanted = ua.BrowseDescription(
        NodeId=node,
        BrowseDirection=ua.BrowseDirection.Forward,
        ReferenceTypeId=ua.NodeId(ua.ObjectIds.HierarchicalReferences),
        IncludeSubtypes=True,
        NodeClassMask=ua.NodeClass.Object | ua.NodeClass.Variable,
        ResultMask=ua.BrowseResultMask.All,
    )
    first = ua.BrowseParameters(NodesToBrowse=[wanted])
    first.View.Timestamp = ua.get_win_epoch()  # no time: the nodes as they are now
    request = partial(client.browse, first)
    children: list[ua.NodeId | str] = []
    while True:
        (result,) = one_each(await session.call_patiently(request), 1)
        found = (reference.NodeId for reference in result.References or ())
        children += [ua.NodeId(each.Identifier, each.NamespaceIndex) for each in found]
        if not result.StatusCode.is_good():
            return [*children, describe_status(result.StatusCode.value)]
        if not result.ContinuationPoint:
            return children
        rest = ua.BrowseNextParameters(
            ReleaseContinuationPoints=False, ContinuationPoints=[result.ContinuationPoint]
        )
        request = partial(client.browse_next, rest)


async def _describe(session: Session, level: int, node: ua.NodeId) -> NodeRow:
    wanted = ("BrowseName", "NodeClass", "UserAccessLevel", "Value")
    name, kind, access, held = await session.read(
        [ua.ReadValueId(NodeId=node, AttributeId=ua.AttributeIds[each]) for each in wanted]
    )
    row = NodeRow(level, str(getattr(name.Value.Value, "Name", "?")), _spell(session, node))
    if kind.Value.Value != ua.NodeClass.Variable:
        return row
    value = held.Value.Value
    shown = f"{value:.7g}" if isinstance(value, float) else str(value)
    if held.StatusCode is not None and not held.StatusCode.is_good():
        shown = describe_status(held.StatusCode.value)
    return row._replace(
        type=held.Value.VariantType.name + ("[]" if isinstance(value, list) else ""),
        access="read, write" if is_writable(access) else "read",
        value=shown,
    )


def _spell(session: Session, node: ua.NodeId) -> str:
    text: str = node.to_string()
    if 0 < node.NamespaceIndex < len(session.namespaces):
        return f"nsu={session.namespaces[node.NamespaceIndex]};{text.partition(';')[2]}"
    return text
