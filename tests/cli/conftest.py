import os
import signal

import pytest
from helpers import PUT_YAML


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """An empty working directory with ``put.yaml`` in it. What the command line sets for its process is put back."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "put.yaml").write_text(PUT_YAML)
    handler, environment = signal.getsignal(signal.SIGTERM), dict(os.environ)
    yield tmp_path
    signal.signal(signal.SIGTERM, handler)
    os.environ.clear()
    os.environ.update(environment)
