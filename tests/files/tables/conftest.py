import io

import pytest

from polyquery.files.tables import ReadOptions, read_table


@pytest.fixture(scope="session")
def read():
    """Read a table from text or bytes, with options as keywords."""

    def read(content, **options):
        data = content.encode() if isinstance(content, str) else content
        return read_table(io.BytesIO(data), ReadOptions(**options))

    return read
