"""A graph as text, a node a line: ``name: type[shape] = operation(arguments)  # the user's line``.

A view that is not a whole node shows its position in that node, as in ``x[1 + 2*i]``. `i`, `j` and so on count along
the view's own axes.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from . import Node, Op, View

AXES = "ijklmnopqrst"
MOST_SHOWN = 6  # values of a constant


def listing(inputs: Sequence[Node], nodes: Sequence[Node]) -> str:
    constants = dict.fromkeys(
        view.node for node in nodes for view in node.args if view.node.op is Op.CONSTANT and not view.node.is_literal
    )
    names = {
        node: f"{prefix}{at}"
        for prefix, own in (("in", inputs), ("c", constants), ("v", nodes))
        for at, node in enumerate(own)
    }
    lines, depth = [], 0
    for node, name in names.items():
        depth -= node.op is Op.END
        lines.append(f"{'  ' * depth}{name}: {_type(node)} = {_definition(node, names)}")
        depth += node.op is Op.LOOP
    width = max(map(len, lines))
    return "\n".join(
        f"{text:{width}}  # {node.line}" if node.line else text for text, node in zip(lines, names, strict=True)
    )


def _type(node: Node) -> str:
    kind = "bool" if node.dtype == bool else f"{node.dtype.kind}{8 * node.dtype.itemsize}"
    return f"{kind}[{', '.join(map(str, node.shape))}]"


def _definition(node: Node, names: dict[Node, str]) -> str:
    if node.op is Op.CONSTANT:
        return np.array2string(node.detail.ravel(), 999, 4, separator=", ", threshold=MOST_SHOWN, edgeitems=2)
    if node.op in (Op.INPUT, Op.EMPTY):
        return node.op.name.lower()
    arguments = [_view(view, names) for view in node.args]
    if node.op is Op.REDUCE:
        operation, arguments = f"reduce {node.detail.name}", [*arguments, f"terms={node.args[0].shape[-1]}"]
    elif node.op in (Op.GATHER, Op.UPDATE):
        operation, arguments = node.op.name.lower(), [*arguments, f"step={node.detail.step}"]
    elif node.op is Op.LOOP:
        operation, arguments = "loop", [*arguments, f"turns={node.detail}"]
    elif node.op in (Op.CARRY, Op.NEXT, Op.END, Op.RESULT):
        operation = node.op.name.lower()
    elif node.op is Op.CONCAT:
        operation, arguments = "concat", [*arguments, f"axis={node.detail}"]
    elif node.op is Op.KERNEL:
        operation = f"kernel {node.detail.kernel}"
    elif node.op is Op.STORE:
        operation = f"store {names[node.detail]}"
    else:
        operation = f"scan {node.detail}" if node.op is Op.SCAN else node.detail
    condition = " if " + " and ".join(names[flag] for flag in node.guards) if node.guards else ""
    return f"{operation}({', '.join(arguments)}){condition}"


def _view(view: View, names: dict[Node, str]) -> str:
    if view.node.is_literal:
        return str(view.node.detail.reshape(-1)[0])
    if view.is_whole or view.node.size == 1:
        return names[view.node]
    terms = [
        axis if stride == 1 else f"{stride}*{axis}" for axis, stride in zip(AXES, view.strides, strict=False) if stride
    ]
    start = [str(view.offset)] if view.offset or not terms else []
    return f"{names[view.node]}[{' + '.join(start + terms)}]".replace("+ -", "- ")
