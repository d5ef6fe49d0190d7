"""`modem-mt2d`: the command line of ModEM's Mod2DMT."""

from collections.abc import Sequence
from operator import attrgetter

from modem_core.classic import commands

_DATA_TYPES = ("TE_Impedance", "TM_Impedance", "Tzy_Impedance", "Rho_Phs_TM")


def main(arguments: Sequence[str] | None = None) -> None:
    program = commands.Program(
        "modem-mt2d", "mt2d", 2, _DATA_TYPES, source_of=attrgetter("modes"), source_classes=("MT",)
    )
    commands.main(program, arguments)
