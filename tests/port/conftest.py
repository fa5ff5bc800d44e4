import runpy
from types import SimpleNamespace

import pytest

from ivformula.port.runtime.session import SESSION, Session
from ivformula.port.translator.translate import translate


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Port R text, run it in an empty folder and a fresh session, and give its variables."""
    monkeypatch.chdir(tmp_path)
    for name, fresh in vars(Session()).items():
        monkeypatch.setattr(SESSION, name, fresh)

    def ported(text):
        (tmp_path / "ported.py").write_text(translate(text).code, "utf-8")
        return SimpleNamespace(**runpy.run_path("ported.py"))

    return ported
