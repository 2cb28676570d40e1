"""From a plot plan to a plan, and back."""

import ezdxf
import pytest
from drawings import plot_plan
from pyproj import Transformer
from sites import quick_plan

from iwsn import Deployment, load_site, save_plan
from iwsn.report.documents import write_documents
from iwsn.report.heads_dxf import heads_dxf


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    source = tmp_path_factory.mktemp("cad") / "plant.dxf"
    plot_plan().saveas(source)
    saved = save_plan(quick_plan(load_site(source)), tmp_path_factory.mktemp("out")).path
    source.unlink()
    for made in ("report.html", "heads.dxf"):
        (saved / made).unlink()
    write_documents(Deployment(saved))
    return saved


@pytest.mark.slow
def test_the_heads_go_back_in_the_drawings_own_coordinates(folder):
    document = ezdxf.readfile(folder / "heads.dxf")
    assert document.units == 4
    assert not document.audit().has_errors
    symbols = document.modelspace().query("INSERT[layer=='IWSN-HEADS']")
    assert {s.get_attrib_text("TAG"): s.dxf.insert.xyz for s in symbols} == {
        head.id: (head.x * 1000, head.y * 1000, 0) for head in Deployment(folder).plan.heads
    }


def test_the_drawing_lies_under_the_map_with_the_source_gone(page, folder):
    page.goto((folder / "report.html").as_uri())
    # The fence is both the drawing's outermost line and the plan's boundary.
    drawing, fence = (page.locator(name).bounding_box() for name in ("#drawing", ".boundary"))
    assert drawing == pytest.approx(fence, abs=3)
    assert "PUMP HOUSE" in page.locator("#ground text").all_text_contents()


@pytest.mark.slow
def test_a_lost_sketch_stops_nothing(folder, tmp_path):
    (tmp_path / "plan.json").write_bytes((folder / "plan.json").read_bytes())
    assert tmp_path / "heads.dxf" in write_documents(Deployment(tmp_path))


@pytest.mark.slow
def test_sensors_in_degrees_go_onto_a_drawing_in_state_plane_feet(tmp_path):
    x, y = Transformer.from_crs(4326, 2277, always_xy=True).transform(-97.7, 30.3)
    document = ezdxf.new(units=21)
    document.modelspace().add_line((x, y), (x + 100, y))
    document.saveas(tmp_path / "plant.dxf")
    (tmp_path / "list.csv").write_text("id,lon,lat\nA,-97.7,30.3\nB,-97.6997,30.3\n")
    site = load_site(
        tmp_path / "list.csv", image=tmp_path / "plant.dxf", crs="2277", gateways=[(-97.7, 30.3)]
    )
    (line,) = site.drawing.sketch().lines
    assert line[0] == pytest.approx((site.sensors[0].x, site.sensors[0].y), abs=0.01)
    (tmp_path / "heads.dxf").write_text(heads_dxf(quick_plan(site)), encoding="utf-8")
    (gateway,) = ezdxf.readfile(tmp_path / "heads.dxf").query("INSERT[name=='IWSN-GATEWAY']")
    assert gateway.dxf.insert.xyz[:2] == pytest.approx((x, y), abs=0.01)
