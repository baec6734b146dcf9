import pytest

from fracinfer.data.observations import read_data
from fracinfer.data.options import DataOptions


@pytest.fixture
def saved(tmp_path):
    """Write text or bytes to a file, exactly, and give its path."""

    def save(content, name="counts.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def read(saved):
    """Read content, a path or a frame as a study would; by default, column x against t."""

    def run(source, columns=("x",), **options):
        source = saved(source) if isinstance(source, str | bytes) else source
        return read_data(source, DataOptions(**{"time": "t", **options}), columns)

    return run
