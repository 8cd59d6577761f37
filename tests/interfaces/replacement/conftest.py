import pytest

from alm.interfaces import replace_ipopt


@pytest.fixture
def replaced(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with replace_ipopt():
        yield
