from contextlib import closing

import pytest
from PySide6.QtCore import QSettings, Qt

from gui.computing.worker import Worker
from gui.view import Query, Source
from gui.widgets.theme import apply_theme
from io_formats import write_uff
from phantoms import Phantom, simulate
from tests.gui.user import WIRES, User


@pytest.fixture(autouse=True)
def private_settings(tmp_path_factory, monkeypatch):
    """Recent files and the file dialog's history go to a scratch folder, here and in child processes."""
    folder = str(tmp_path_factory.mktemp("settings"))
    monkeypatch.setenv("XDG_CONFIG_HOME", folder)
    for kind in (QSettings.Format.IniFormat, QSettings.Format.NativeFormat):
        QSettings.setPath(kind, QSettings.Scope.UserScope, folder)


@pytest.fixture(scope="session")
def worker(qapp):
    """One computing process for all tests, as it takes a second or two to start."""
    qapp.setAttribute(Qt.ApplicationAttribute.AA_DontUseNativeDialogs)
    apply_theme(qapp)
    with closing(Worker(debug=True)) as shared:
        yield shared


@pytest.fixture(scope="session")
def scan(tmp_path_factory):
    """Three frames of three wires, under a name that markup and shells would mangle."""
    path = tmp_path_factory.mktemp("scans") / "R&D's wires.uff"
    write_uff(simulate(Phantom(wires=WIRES), frames=3), path)
    return path


@pytest.fixture(scope="session")
def source(scan):
    """One opening of ``scan`` for many tests, so that the computing process need not work on it anew for each."""
    return Source(path=scan)


@pytest.fixture
def user(qtbot, worker):
    """Somebody in front of the start screen."""
    return User(qtbot, worker)


@pytest.fixture
def viewing(user, source):
    """Somebody who has opened ``scan``, with the plots and the table unfolded."""
    user.session.look(plots=True)
    user.session.open(Query(source=source))
    user.wait()
    return user
