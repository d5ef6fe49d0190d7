"""One site over a dyke, written in each format as its sensors would see it. Errors are 2 % of each value."""

import h5py
import numpy as np
from field_files import FREQUENCIES, dyke

_FIELD = np.concatenate([dyke(17)[0], dyke(17)[1][:, None]], axis=1)
TRUTH = _FIELD * [[1000], [1000], [1]]
NAMES = {(0, 0): "Zxx", (0, 1): "Zxy", (1, 0): "Zyx", (1, 1): "Zyy", (2, 0): "Tx", (2, 1): "Ty"}
OUTPUTS, INPUTS = ("Ex", "Ey", "Hz"), ("Hx", "Hy")


def channels(bearings):
    """Those of Ex, Ey, Hx and Hy. One number is the x of right-angled axes."""
    return (bearings, bearings + 90) * 2 if np.isscalar(bearings) else bearings


def measured(bearings):
    """In mV/km/nT. It is fitted to what the sensors record of two fields, and shares no formula with `turned_to`."""
    ex, ey, hx, hy = np.exp(1j * np.radians(channels(bearings)))
    magnetic = np.array([[1.0, 0.3], [-0.4, 2.0]])
    outputs = _FIELD @ magnetic

    def along(sensor, field):
        return sensor.real * field[..., 0, :] + sensor.imag * field[..., 1, :]

    recorded = np.stack([along(ex, outputs), along(ey, outputs), outputs[:, 2]], axis=1)
    return recorded @ np.linalg.inv([along(hx, magnetic), along(hy, magnetic)])


def _written(path, lines):
    path.parent.mkdir(exist_ok=True)
    path.write_text("\n".join(lines) + "\n")
    return path


def write_sensors_edi(path, bearings):
    values, (*electric, hx, hy) = measured(bearings), channels(bearings)
    lines = [">HEAD", "DATAID=elm", "LAT=-30:30:00", "LONG=-70:15:00", "ELEV=1000", ">INFO", ">=DEFINEMEAS"]
    lines += [f">HMEAS ID=1 CHTYPE=HX AZM={hx}", f">HMEAS ID=2 CHTYPE=HY AZM={hy}"]
    for name, end in zip(("EX", "EY"), 50 * np.exp(1j * np.radians(electric)), strict=True):
        lines.append(f">EMEAS CHTYPE={name} X={-end.real} Y={-end.imag} X2={end.real} Y2={end.imag}")
    lines += [">=MTSECT", ">FREQ //9", " ".join(map(str, FREQUENCIES))]
    for at, name in NAMES.items():
        column = values[:, *at]
        for part, numbers in (("R", column.real), ("I", column.imag), (".VAR", np.abs(0.02 * column) ** 2)):
            lines += [f">{name.upper()}{part} ROT=NONE //9", " ".join(map(str, numbers))]
    return _written(path, [*lines, ">END"])


def write_xml(path, bearings, place=(-30.5, -70.25, 1000), name="elm", more="", tipper_only=False):
    values, (ex, ey, hx, hy) = measured(bearings), channels(bearings)
    orientation = f' angle_to_geographic_north="{hx}">orthogonal' if np.isscalar(bearings) else ">sitelayout"
    lines = [
        f'<?xml version="1.0" encoding="UTF-8"?>\n<EM_TF>{more}<Site><Id>{name}</Id><Location>',
        f"<Latitude>{place[0]}</Latitude><Longitude>{place[1]}</Longitude>",
        f'<Elevation units="meters">{place[2]}</Elevation><Declination>11</Declination></Location>',
        f"<Orientation{orientation}</Orientation></Site><SiteLayout><InputChannels>",
        f'<Magnetic name="Hx" orientation="{hx}"/><Magnetic name="Hy" orientation="{hy}"/></InputChannels>',
        f'<OutputChannels><Electric name="Ex" orientation="{ex}"/><Electric name="Ey" orientation="{ey}"/>',
        '</OutputChannels></SiteLayout><Data count="9">',
    ]
    for frequency, tensor in zip(FREQUENCIES, values, strict=True):
        lines.append(f'<Period value="{1 / frequency}" units="secs">')
        for tag in ("Z", "Z.VAR", "T", "T.VAR")[2 * tipper_only :]:
            lines.append(f"<{tag}>")
            for (row, column), value in ((at, tensor[at]) for at, name in NAMES.items() if name[0] == tag[0]):
                text = abs(0.02 * value) ** 2 if "VAR" in tag else f"{value.real} {value.imag}"
                lines.append(f'<value output="{OUTPUTS[row]}" input="{INPUTS[column]}">{text}</value>')
            lines.append(f"</{tag}>")
        lines.append("</Period>")
    return _written(path, [*lines, "</Data></EM_TF>"])


def write_zmm(path, bearings):
    """The sensors' angles count from a magnetic north at 11°. Its errors are `ZMM_ERRORS`."""
    ex, ey, hx, hy = np.subtract(channels(bearings), 11)
    lines = ["TRANSFER FUNCTIONS IN MEASUREMENT COORDINATES", "Robust", "station    :elm"]
    lines += [
        "coordinate -30.500 289.750 declination 11.00",
        "number of channels 5 number of frequencies 9",
        "tilts",
    ]
    sensors = zip((hx, hy, 0, ex, ey), ("Hx", "Hy", "Hz", "Ex", "Ey"), strict=True)
    lines += [f"{at} {bearing:.2f} 0.00 elm {name}" for at, (bearing, name) in enumerate(sensors, 1)]
    for frequency, tensor in zip(FREQUENCIES, measured(bearings), strict=True):
        lines += [
            f"period : {1 / frequency} decimation level 1",
            "number of data point 9",
            " Transfer Functions",
        ]
        lines += ["".join(f"{part:16.8E}" for part in row.view(float)) for row in tensor[[2, 0, 1]]]
        lines += [" Inverse Coherent Signal Power Matrix", "4 0", "1 1 9 0", " Residual Covariance"]
        lines += ["0.0001 0", "1 1 0.01 0", "1 1 1 1 0.04 0"]
    return _written(path, lines)


ZMM_ERRORS = np.outer([100, 200, 0.01], [2, 3])


def write_j(path, bearing):
    lines = [
        "# made up",
        f">AZIMUTH = {bearing}",
        ">LATITUDE = -30.5",
        ">LONGITUDE = -70.25",
        ">ELEVATION =",
        "elm",
    ]
    in_ohms = measured(bearing) * np.array([[4e-4 * np.pi]] * 2 + [[1]])
    for at, name in NAMES.items():
        lines += [f"{name.upper()} S.I." if at[0] < 2 else f"TZ{name[1].upper()}", "9"]
        for frequency, value in zip(FREQUENCIES, in_ohms[:, *at], strict=True):
            period = -frequency if frequency > 1 else 1 / frequency
            lines.append(f"{period} {value.real} {value.imag} {0.02 * abs(value)} 1")
    return _written(path, lines)


def write_avg(path, bearings, values=None):
    values, (ex, ey, hx, hy) = measured(bearings) if values is None else values, channels(bearings)
    lines = ["$Stn.Name= elm", "$GPS.Lat=-30.5", "$GPS.Lon=-70.25", f"$Rx.HPR={hx},0,180"]
    for (row, column), name in NAMES.items():
        lines += [f"$Rx.Cmp={name.replace('T', 'Tz')}", f"$Ch.Azimuth={(ex, ey, 0)[row]},{(hx, hy)[column]}"]
        lines.append("Skp,Freq, Z.mag, Z.phz, ARes.mag, ARes.%err,Z.perr")
        for f, value in zip(FREQUENCIES, values[:, row, column], strict=True):
            lines.append(
                f"2, {f}, {abs(value)}, {1000 * np.angle(value)}, {0.2 * abs(value) ** 2 / f}, 4, 20"
            )
    return _written(path, lines)


def write_mth5(path, bearing):
    with h5py.File(path, "w") as file:
        file.attrs["file.type"] = "MTH5"
        station = file.create_group("Experiment/Surveys/one/Stations/elm")
        station.attrs.update({"location.latitude": -30.5, "location.longitude": -70.25})
        station.attrs["orientation.angle_to_geographic_north"] = bearing
        estimate = station.create_group("Transfer_Functions/elm")
        estimate["period"], estimate["transfer_function"] = 1 / FREQUENCIES, measured(bearing)
        estimate["transfer_function_error"] = 0.02 * np.abs(measured(bearing))
    return path


WRITERS = {
    ".edi": write_sensors_edi,
    ".xml": write_xml,
    ".zmm": write_zmm,
    ".j": write_j,
    ".avg": write_avg,
    ".h5": write_mth5,
}
