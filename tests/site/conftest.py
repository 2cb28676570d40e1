import pytest

from iwsn.site.load import load_site


@pytest.fixture
def site_from(tmp_path):
    """The site in a file with this content. `notes` gathers what is said of it."""

    def site(content, name="table.csv", notes=None, **flags):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_site(path, note=(notes if notes is not None else []).append, **flags)

    return site


@pytest.fixture
def read(site_from):
    """The same, as rows of id, x, y and any z."""

    def sensors(*arguments, **flags):
        found = site_from(*arguments, **flags).sensors
        return [(s.id, s.x, s.y) if s.z is None else (s.id, s.x, s.y, s.z) for s in found]

    return sensors
