"""Synthetic field files, and small runs to show."""

import numpy as np

from modem_core.cli import main

FREQUENCIES = np.geomspace(100, 0.01, 9)


def half_space(resistivity=100.0, frequencies=FREQUENCIES):
    """Impedance tensors in (mV/km)/nT."""
    return np.sqrt(5j * frequencies * resistivity)[:, None, None] * np.array([[0, 1], [-1, 0]])


def dyke(strike, frequencies=FREQUENCIES):
    """Impedance and tipper in geographic axes, built from the directions along and across the strike."""
    along, across = (np.array([np.cos(angle), np.sin(angle)]) for angle in np.radians([strike, strike + 90]))
    te, tm = (
        np.sqrt(5 * frequencies * rho) * np.exp(1j * np.radians(phase)) for rho, phase in ((10, 60), (90, 35))
    )
    impedance = te[:, None, None] * np.outer(along, across) - tm[:, None, None] * np.outer(across, along)
    return impedance, np.full((len(frequencies), 1), 0.3 - 0.1j) * across


def write_edi(
    path,
    latitude=-30.0,
    longitude=140.0,
    *,
    name=None,
    elevation=0,
    frequencies=FREQUENCIES,
    impedance=None,
    tipper=None,
    zrot=None,
    azimuth=0,
):
    """NaN is written as EMPTY. Errors are 1 % of each value."""

    def block(title, numbers):
        return f">{title} // {len(numbers)}\n" + " ".join(
            f"{x:.9E}" for x in np.nan_to_num(numbers, nan=1e32)
        )

    lines = [
        f'>HEAD\nDATAID="{name or path.stem}"\nLAT={latitude}\nLONG={longitude}\nELEV={elevation}\nEMPTY=1.0E+32',
        f">INFO\n>=DEFINEMEAS\n>HMEAS ID=1.001 CHTYPE=HX X=0 Y=0 AZM={azimuth}\n>=MTSECT",
        block("FREQ", frequencies),
    ]
    if zrot is not None:
        lines.append(block("ZROT", np.broadcast_to(zrot, frequencies.shape)))
    for names, values in ((("ZXX", "ZXY", "ZYX", "ZYY"), impedance), (("TX", "TY"), tipper)):
        for label, column in (
            () if values is None else zip(names, values.reshape(len(values), -1).T, strict=True)
        ):
            lines += [block(f"{label}R", column.real), block(f"{label}I", column.imag)]
            lines.append(block(f"{label}.VAR", np.abs(0.01 * column) ** 2 + 1e-12))
    path.parent.mkdir(exist_ok=True)
    path.write_text("\n".join([*lines, ">END\n"]))
    return path


def modem(*arguments):
    """Run the command line in this process, and return its exit status."""
    try:
        main([str(each) for each in arguments])
    except SystemExit as ending:
        return ending.code or 0
    return 0
