"""Synthetic surveys for `modem example`."""

from modem_csem.examples.crosswell import Crosswell
from modem_csem.examples.land import LandJoint
from modem_csem.examples.marine import Marine

__all__ = ["Crosswell", "LandJoint", "Marine"]
