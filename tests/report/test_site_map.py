"""The picture of a site as it was read."""

import numpy as np
import pytest
from drawings import plot_plan
from matplotlib.colors import to_rgb
from PIL import Image

from iwsn.report.colours import DRAWING, KEEP_OUT, SENSOR
from iwsn.workflows.start import report_on_site_file, write_site_file


@pytest.mark.slow
def test_init_draws_the_sensors_on_their_floor_plan(tmp_path):
    plot_plan().saveas(drawing := tmp_path / "plant.dxf")
    (table := tmp_path / "list.csv").write_text("id,x,y\nA,1020,2050\nB,1100,2020\n")
    (folder := tmp_path / "elsewhere").mkdir()
    notes = []
    report_on_site_file(write_site_file(folder, table, {"image": drawing}), notes.append)
    assert "site-as-read.png" in notes[-1]
    with Image.open(folder / "site-as-read.png") as picture:
        # Without the legend, which has these colours in any case.
        pixels = np.asarray(picture.convert("RGB"))[:-150] / 255
    for colour in (SENSOR, KEEP_OUT, DRAWING):
        assert (np.abs(pixels - to_rgb(colour)).max(axis=2) < 0.02).sum() > 20, colour
