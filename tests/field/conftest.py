import numpy as np
import pytest

import modem_core
from modem_core.classic.formats.ws import WsModel
from modem_core.contracts import Datum, Model, Site, Survey, Transmitter
from modem_core.grids import TensorGrid
from modem_core.registry import installed


@pytest.fixture(scope="session")
def small_run(tmp_path_factory):
    """The run file of a finished 3-D inversion with error bars: a conductor under the north-east site."""
    folder = tmp_path_factory.mktemp("small")
    widths = [6000, 2000, 1000, 1000, 1000, 1000, 2000, 6000]
    grid = TensorGrid.centred(widths, widths, [200, 300, 500, 1000, 3000, 9000])
    conductivity = np.full(grid.shape, 0.01)
    WsModel().write(folder / "prior.rho", Model(grid, {"conductivity": conductivity}))
    conductivity[4:6, 4:6, 1:3] = 0.3
    true = Model(grid, {"conductivity": conductivity})
    WsModel().write(folder / "true.rho", true)

    sites = [
        Site("<b>x</b>", -500, -500),
        Site("$a^^b$", -500, 1500),
        Site("</script>", 1500, -500),
        Site("=NE", 1400, 1400),
    ]
    kinds = installed().data_types("mt3d")
    template = Survey.of(
        Datum(Transmitter(period), kinds[name], site, component)
        for name in ("Full_Impedance", "Full_Vertical_Components")
        for site in sites
        for period in (0.1, 1.0)
        for component in kinds[name].components
    )
    run = modem_core.load(
        model={"prior": true},
        survey=[{"method": "mt3d", "data": template}],
        solver="direct",
        parallel={"workers": 1},
    )
    exact = modem_core.forward(run)[0]
    periods = np.array([0.1, 1.0])[exact.transmitter]
    observed = exact.with_values(exact.values, np.where(exact.data_type, 0.02, 500 / np.sqrt(periods)))
    run.data_formats[0].write(folder / "observed.dat", run.datasets[0].method, observed)

    (folder / "run.toml").write_text(
        """# </pre><i>note</i>
        solver = "direct"
        model = {prior = "prior.rho"}
        survey = [{method = "mt3d", data = "observed.dat"}]
        search = {max_iterations = 4}
        parallel = {workers = 1}
        uncertainty = {rank = 8, samples = 2, region = [{name = "<u>$top", depth = [200, 1000]}]}
        """
    )
    run = modem_core.load(folder / "run.toml")
    modem_core.invert(run)
    assert (folder / "run" / "report.html").exists()
    modem_core.uncertainty(run)
    return folder / "run.toml"
