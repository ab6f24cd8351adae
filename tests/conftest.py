"""What the tests share."""

import sys

import pytest

from remedcore._cli.main import main


@pytest.fixture(scope="session", autouse=True)
def _one_blas_thread():
    """Tests run side by side, and BLAS threads that wait for a core slow them tenfold."""
    import scipy.linalg  # noqa: F401
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        yield


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    """Run a command in a fresh folder, and return its exit status, output and errors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("remedcore._report.reports._FRAMES", (2, 2))  # the reports' own tests draw them all

    def command(*words):
        monkeypatch.setattr(sys, "argv", ["remedcore", *map(str, words)])
        with pytest.raises(SystemExit) as stop:
            main()
        return (stop.value.code, *capsys.readouterr())

    return command
