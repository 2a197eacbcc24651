from types import SimpleNamespace

import pytest

from cosim.cli import main
from tests.cosim.report.scenarios import PLAIN


@pytest.fixture
def command(tmp_path, monkeypatch, capfd):
    """Runs `cosim` in this process, in a folder that holds plain.toml."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("COLUMNS", raising=False)
    (tmp_path / "plain.toml").write_text(PLAIN)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(each) for each in arguments])
        out, err = capfd.readouterr()
        assert "Traceback" not in err
        return SimpleNamespace(status=stop.value.code, out=out, err=err)

    return run
