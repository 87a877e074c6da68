import pytest

import pmc_cvx as pmc


@pytest.fixture
def read(tmp_path):
    def read(content, name="counts.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return pmc.read_counts(tmp_path / name, **options)

    return read
