"""Where things lie on the Earth: map frames and elevation files."""

from modem_core.geography.elevation import Elevation
from modem_core.geography.frame import Frame

__all__ = ["Elevation", "Frame"]
