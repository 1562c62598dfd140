import pytest

from bidgym.experiments.data.reader import read_column


@pytest.fixture
def read(tmp_path):
    """Write text or bytes to a file and read a column of it."""

    def write_and_read(content, column="value", **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_column(path, column, **options)

    return write_and_read
