"""The report, in a real browser where there is one."""

import os
import shutil
import subprocess
import sys

import pytest
from field_files import modem

import modem_core
from modem_core.contracts import Observer
from modem_core.report import write_report
from modem_core.testing import toy_run


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    webdriver = pytest.importorskip("selenium.webdriver")
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    driver = shutil.which("chromedriver")
    if not (program and driver):
        pytest.skip("Chromium and chromedriver are not both on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    flags += " disable-sync window-size=1200,1600" + " no-sandbox" * (
        hasattr(os, "geteuid") and os.geteuid() == 0
    )
    for flag in (*flags.split(), f"user-data-dir={tmp_path_factory.mktemp('profile')}"):
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield opened


@pytest.fixture
def visit(browser):
    """Opens a page, and returns a function that finds its elements."""

    def opened(path):
        browser.get(path.as_uri())
        return lambda selector: browser.find_elements("css selector", selector)

    yield opened
    assert browser.get_log("browser") == []
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0


@pytest.fixture(scope="module")
def page(small_run, tmp_path_factory):
    path = tmp_path_factory.mktemp("alone") / "page.html"
    assert modem("report", small_run, "--output", path) == 0
    return path


def test_the_slider_moves_the_map_and_the_map_has_north_up(visit, page, small_run, browser):
    from selenium.webdriver import ActionChains, Keys

    find = visit(page)
    find("#depth")[0].send_keys(Keys.HOME)
    top = find("#map image")[0].get_attribute("href")
    assert find("#layer")[0].text == "0 to 0.2 km"
    find("#depth")[0].send_keys(Keys.RIGHT)
    assert find("#layer")[0].text == "0.2 to 0.5 km" and find("#map image")[0].get_attribute("href") != top

    # The map spans y = -2 to 4 km and x likewise. This is y = -1.7, x = 0.7.
    image = find("#map image")[0]
    ActionChains(browser).move_to_element_with_offset(
        image, -0.45 * image.size["width"], 0.05 * image.size["height"]
    ).perform()
    expected = 1 / modem_core.storage.read_run(small_run.parent / "run").model().conductivity[4, 2, 1]
    assert float(find("#probe")[0].text.split()[-1]) == pytest.approx(expected, rel=0.006)


def test_the_picker_shows_each_site_and_names_stay_text(visit, page):
    find = visit(page)
    assert [each.text for each in find("#site option")] == ["<b>x</b>", "$a^^b$", "</script>", "=NE"]
    assert find("#site-name")[0].text.startswith("<b>x</b> (RMS ")
    first = find("#curves .line")[0].get_attribute("d")
    find("#site option")[3].click()
    assert (
        find("#site-name")[0].text.startswith("=NE") and find("#curves .line")[0].get_attribute("d") != first
    )
    assert len(find("#curves .observed")) == 2 * 6 * 2
    find("#map .site")[1].click()
    assert find("#site-name")[0].text.startswith("$a^^b$")
    assert not find("b, i, u") and "</pre><i>note</i>" in find("#run-file")[0].text


def test_convergence_uncertainty_settings_and_versions_are_there(visit, page):
    find = visit(page)
    assert find("#status")[0].text == "Finished: reached the limit of 4 iterations."
    assert find("#convergence .line")[0].get_attribute("d").count("L") == 4
    assert "local" in find("#summary")[0].text and "<u>$top" in find("#regions")[0].text
    assert "numpy" in find("#versions")[0].text
    before = find("#map image")[0].get_attribute("href")
    find("#field option")[1].click()
    assert (
        find("#map image")[0].get_attribute("href") != before
        and "Standard deviation" in find("#scale")[0].text
    )


def test_a_running_run_of_a_strangers_method(visit, tmp_path):
    class Peek(Observer):
        def update(self, progress):
            if progress.state.iteration == 1:
                write_report(progress.folder, tmp_path / "running.html")

    modem_core.invert(
        toy_run(search={"max_iterations": 2}, output={"folder": tmp_path / "run"}), observers=[Peek()]
    )
    find = visit(tmp_path / "running.html")
    assert (
        find("#status")[0].text.startswith("Not finished")
        and find("#curves .observed")
        and find("#model image")
    )


def test_a_failing_report_costs_no_result(tmp_path, caplog):
    (tmp_path / "report.html").mkdir()
    run = toy_run(search={"max_iterations": 1}, output={"folder": tmp_path, "observers": ["report"]})
    assert modem_core.invert(run).state.stop and modem_core.storage.read_run(tmp_path).stop
    assert "the report was not written" in caplog.text


def test_the_report_does_not_import_matplotlib(small_run, tmp_path):
    script = "import sys, modem_core.report as r; r.write_report(*sys.argv[1:]); sys.exit('matplotlib' in sys.modules)"
    subprocess.run(
        [sys.executable, "-c", script, small_run.parent / "run", tmp_path / "page.html"], check=True
    )
