"""Where things lie on the Earth: map frames, tables of coordinates and elevation files."""

from modem_core.geography.crs import distances, igrf_declinations
from modem_core.geography.elevation import Elevation
from modem_core.geography.frame import Frame
from modem_core.geography.places import Place, read_places
from modem_core.geography.spelling import degrees, length_unit, metres

__all__ = [
    "Elevation",
    "Frame",
    "Place",
    "degrees",
    "distances",
    "igrf_declinations",
    "length_unit",
    "metres",
    "read_places",
]
