"""VTK's legacy and XML files, for structured and unstructured grids."""

from __future__ import annotations

import base64
from collections.abc import Mapping
from html import escape

import numpy as np

from modem_core.contracts import Array

_CELL_TYPES = {1: 1, 4: 10, 8: 12}
"""By the number of corners: a vertex, a tetrahedron and a hexahedron."""
_XML_TYPES = {"<f8": "Float64", "<i8": "Int64", "u1": "UInt8"}


def legacy(points: Array, cells: Array | None, values: Mapping[str, Array], title: str) -> bytes:
    """`cells` are rows of indices into `points`. Without them, `points` are a lattice with its last index fastest.

    `values` have a row for each cell, of one number or of a vector's three.
    """
    count = len(next(iter(values.values())))
    parts = [f"# vtk DataFile Version 3.0\nModel {title[:200]}\nBINARY".encode()]
    if cells is None:
        parts.append("DATASET STRUCTURED_GRID\nDIMENSIONS {2} {1} {0}".format(*points.shape).encode())
    else:
        parts.append(b"DATASET UNSTRUCTURED_GRID")
    parts += [f"POINTS {points.size // 3} double".encode(), points.astype(">f8").tobytes()]
    if cells is not None:
        rows, types = (
            np.c_[np.full(count, cells.shape[1]), cells],
            np.full(count, _CELL_TYPES[cells.shape[1]]),
        )
        parts += [f"CELLS {count} {rows.size}".encode(), rows.astype(">i4").tobytes()]
        parts += [f"CELL_TYPES {count}".encode(), types.astype(">i4").tobytes()]
    parts.append(f"CELL_DATA {count}\nFIELD cells {len(values)}".encode())
    for name, each in values.items():
        parts += [
            f"{'_'.join(name.split())} {each.size // count} {count} double".encode(),
            each.astype(">f8").tobytes(),
        ]
    return b"\n".join(parts) + b"\n"


def xml(points: Array, cells: Array | None, values: Mapping[str, Array], title: str) -> bytes:
    """Likewise."""
    if cells is None:
        extent = " ".join(f"0 {count - 1}" for count in points.shape[2::-1])
        kind, opening = (
            "StructuredGrid",
            [f'<StructuredGrid WholeExtent="{extent}"><Piece Extent="{extent}">'],
        )
    else:
        count, corners = cells.shape
        kind, opening = (
            "UnstructuredGrid",
            [
                f'<UnstructuredGrid><Piece NumberOfPoints="{len(points)}" NumberOfCells="{count}"><Cells>',
                _array(cells, 'Name="connectivity"', "<i8"),
                _array(corners * np.arange(1, count + 1), 'Name="offsets"', "<i8"),
                _array(np.full(count, _CELL_TYPES[corners]), 'Name="types"', "u1"),
                "</Cells>",
            ],
        )
    lines = [
        '<?xml version="1.0"?>',
        f'<VTKFile type="{kind}" version="1.0" byte_order="LittleEndian" header_type="UInt64">',
        f"<!-- Model {escape(title).replace('--', '')} -->",
        *opening,
        "<Points>" + _array(points, 'NumberOfComponents="3"') + "</Points>",
        "<CellData>",
        *(
            _array(each, f'Name="{escape(name)}" NumberOfComponents="{each[0].size}"')
            for name, each in values.items()
        ),
        f"</CellData></Piece></{kind}></VTKFile>\n",
    ]
    return "\n".join(lines).encode()


def _array(values: Array, attributes: str, dtype: str = "<f8") -> str:
    raw = values.astype(dtype).tobytes()
    text = base64.b64encode(len(raw).to_bytes(8, "little") + raw).decode()
    return f'<DataArray type="{_XML_TYPES[dtype]}" format="binary" {attributes}>{text}</DataArray>'
