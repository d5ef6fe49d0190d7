"""The sequence of coarser grids, and the interpolation between them.

Only horizontal cells merge, and only narrow ones: padding cells wait until the core has caught up
with them. That keeps cells near square in plan, which the smoother needs, for any cell count.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from modem_core.numerics.multigrid.layout import WIDTH, Array, Weights, aligned_zeros, whole_vectors

_SHRINK = 0.6  # the most columns that a level may keep
_REACH = 4.2  # pairs up to this many times the narrowest cell always merge
_GROW = 1.3  # the steps in which that limit rises until the level has shrunk


@dataclass(frozen=True)
class LevelGrid:
    """One level's cell widths, and the weights that bring a field from the next coarser level."""

    hx: Array
    hy: Array
    x_weights: Weights
    y_weights: Weights


def coarsen(hx: Array, hy: Array) -> list[LevelGrid]:
    """Grids from the given one down to a single interior column of nodes."""
    grids = []
    target = 0.0
    while max(len(hx), len(hy)) > 2:
        target = max(target, _REACH * min(hx.min(), hy.min()))
        x_nodes, y_nodes = _kept_nodes(hx, target), _kept_nodes(hy, target)
        columns = (len(x_nodes) - 1) * (len(y_nodes) - 1)
        if columns > max(_SHRINK * len(hx) * len(hy), 4) and target < 2 * max(hx.max(), hy.max()):
            target *= _GROW
            continue
        grids.append(LevelGrid(hx, hy, _weights(hx, x_nodes), _weights(hy, y_nodes)))
        hx, hy = np.add.reduceat(hx, x_nodes[:-1]), np.add.reduceat(hy, y_nodes[:-1])
    unused = _weights(hx, np.arange(3))
    return [*grids, LevelGrid(hx, hy, unused, unused)]


def _kept_nodes(widths: Array, target: float) -> Array:
    """The nodes left after merging pairs of cells that together are no wider than the target."""
    count = len(widths)
    if count == 2:
        return np.arange(3)
    fits = (widths[:-1] + widths[1:] <= target).tolist()
    nodes = [0]
    while (cell := nodes[-1]) < count:
        nodes.append(cell + (2 if cell + 1 < count and fits[cell] else 1))
    return np.array(nodes)


def _weights(widths: Array, kept: Array) -> Weights:
    """Linear between nodes; along an edge, each half of the integral goes by its length."""
    fine, coarse = len(widths), len(kept) - 1
    cells = np.arange(fine)
    owner = np.repeat(np.arange(coarse), np.diff(kept))
    share = widths / np.add.reduceat(widths, kept[:-1])[owner]
    second = cells != kept[owner]  # the cell, and the node before it, lie inside a merged pair

    from_parents = np.zeros((2, fine, 2))
    from_parents[0, :, 0] = np.where(second, share, 1.0)
    from_parents[0, :, 1] = np.where(second, np.roll(share, 1), 0.0)
    from_parents[1, :, 0] = share

    child = np.array([np.maximum(kept[:-1] - 1, 1), kept[:-1]])
    from_children = np.zeros((2, coarse, 3))
    for kind, side in ((0, 0), (0, 1), (1, 0)):
        weight, parent = from_parents[kind, :, side], owner + side
        used = (weight > 0) & (parent < coarse) & (parent + kind > 0)
        offset = cells[used] - child[kind, parent[used]]
        from_children[kind, parent[used], offset] = weight[used]
    return Weights(
        np.array([owner, owner]),
        from_parents.astype(np.float32),
        child,
        from_children.astype(np.float32),
    )


def horizontal_metric(widths: Array, dtype: DTypeLike) -> Array:
    """Rows INVERSE_WIDTH, DUAL, CELL_WIDTH and INVERSE_DUAL; zero for nodes in the walls."""
    table = np.zeros((4, len(widths)))
    dual = (widths[:-1] + widths[1:]) / 2
    table[0], table[1, 1:], table[2], table[3, 1:] = 1 / widths, dual, widths, 1 / dual
    return table.astype(dtype)


def vertical_metric(widths: Array, dtype: DTypeLike) -> Array:
    """Rows INVERSE_WIDTH, DUAL and INVERSE_WIDTH_ABOVE, in blocks; zero in the padding."""
    count = len(widths)
    table = aligned_zeros((3, whole_vectors(count + 1) * WIDTH), dtype)
    table[0, :count] = table[2, 1 : count + 1] = 1 / widths
    table[1, 1:count] = (widths[:-1] + widths[1:]) / 2
    return table.reshape(3, -1, WIDTH)
