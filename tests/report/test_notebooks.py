"""The progress bar and the stop button, in a real Jupyter kernel."""

import pytest

pytestmark = pytest.mark.slow
CELL = """
import time, gpude
def cost(x):
    time.sleep(0.005)
    return 1.25 + x @ x
result = gpude.minimize(cost, [(-1, 2)] * 3, x0=[0, 0, 0], vectorized=False, tol=0, seed=0, {})
"""


@pytest.fixture(scope="module")
def run_cell(tmp_path_factory):
    """Gives the contents of a cell's messages, by their type. It presses stop once one of them holds `stop_at`."""
    folder = tmp_path_factory.mktemp("kernel")
    manager = pytest.importorskip("jupyter_client.manager")
    kernel = manager.KernelManager(transport="ipc", ip=f"{folder}/k", connection_file=f"{folder}/k.json")
    kernel.start_kernel()
    client = kernel.client()
    client.start_channels()
    client.wait_for_ready(60)

    def run(cell, stop_at=None):
        shown = {}

        def keep(message):
            nonlocal stop_at
            shown.setdefault(message["msg_type"], []).append(message["content"])
            if stop_at and stop_at in str(message["content"].get("data")):
                stop_at = kernel.interrupt_kernel()

        client.execute_interactive(cell, timeout=60, output_hook=keep, stop_on_error=False)
        return shown

    yield run
    client.stop_channels()
    kernel.shutdown_kernel(now=True)


def test_one_bar_is_updated_in_place_and_then_cleared(run_cell):
    shown = run_cell(CELL.format("max_evals=150, progress=True"))
    *updates, last = (message["data"] for message in shown["update_display_data"])
    assert len(shown["display_data"]) == 1 and "error" not in shown
    assert "best 1.25" in updates[-1]["text/plain"] and "<progress" in updates[-1]["text/html"]
    assert not any(last.values())
    assert "display_data" not in run_cell(CELL.format("max_evals=20"))


def test_the_stop_button_shows_the_best_point_and_its_advice_works(run_cell):
    (error,) = run_cell(CELL.format("progress=True"), stop_at="best 1.25")["error"]
    assert "fun = 1.25 at x = [0, 0, 0]" in (text := "".join(error["traceback"])) and "sys.last_value.result" in text
    assert run_cell("import sys; print(sys.last_value.result.fun, end='')")["stream"][0]["text"] == "1.25"
