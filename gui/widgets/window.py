"""The main window: the menus, and what each command does."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, get_args

from PySide6.QtCore import QSize
from PySide6.QtGui import QAction, QCloseEvent, QDragEnterEvent, QDropEvent, QKeySequence
from PySide6.QtWidgets import QApplication, QMainWindow, QMenu, QMessageBox, QStackedWidget

import usfri
from gui.computing.messages import ExportKind
from gui.state import outputs, recent
from gui.state.arrangement import contents
from gui.state.command_line import command_for
from gui.state.session import Session
from gui.view import Greys, Mode, Query
from gui.widgets.banners import Banner
from gui.widgets.dialogs import file_dialogs
from gui.widgets.dialogs.description_form import DescriptionForm
from gui.widgets.dialogs.evaluation import EvaluationDialog
from gui.widgets.parts import button, column, holding, literal
from gui.widgets.shortcuts import COMMANDS, help_dialog
from gui.widgets.start_screen import StartScreen
from gui.widgets.status import DISCLAIMER, Status
from gui.widgets.workspace import LAYOUTS, Workspace
from io_formats import InputError, MissingValuesError

PREFERRED_SIZE = QSize(1500, 940)
ALWAYS = ("open", "quit", "cancel", "help", "about")
B_MODE_ONLY = (*LAYOUTS, "plots", "keep", "keep-more", "keep-less", "points", "archive")
NOT_IN_MODE = {"b-mode": (), "flow": B_MODE_ONLY, "vessels": (*B_MODE_ONLY, "page", "dicom", "dicom-cine", "gif")}


class Window(QMainWindow):
    """A window that is not ``interactive`` opens no forms and adds nothing to the recent files."""

    def __init__(self, session: Session, *, interactive: bool = True) -> None:
        super().__init__()
        self.setWindowTitle("usfri")
        self.setAcceptDrops(True)
        self.session = session
        self.start, self.workspace = StartScreen(session, self._choose_file), Workspace(session)
        self.error = Banner("error", button("Dismiss", lambda: self.error.hide(), "quiet"))
        self.status, self.pages = Status(session), QStackedWidget()
        self.pages.addWidget(self.start)
        self.pages.addWidget(self.workspace)
        layout = column(self.error, self.pages, spacing=0)
        layout.setStretch(1, 1)
        self.setCentralWidget(holding(layout))
        self.setStatusBar(self.status)
        self.commands: dict[str, QAction] = {}
        self._build_menus()
        self.resize(PREFERRED_SIZE.boundedTo(self.screen().availableSize()))
        self.setFocus()

        self._result: object = None
        session.changed.connect(self._refresh)
        session.failed.connect(self.error.show_text)
        session.opened.connect(self._opened)
        if interactive:
            session.opened.connect(self._remember)
            session.values_needed.connect(self._describe)
        self._refresh()

    def _actions(self) -> dict[str, Callable[[], object]]:
        session, controls, pane = self.session, self.workspace.controls, self.workspace.images.panes[0]
        return {
            "open": self._choose_file,
            "pair": self._pair,
            "describe": lambda: self._describe(session.query),
            "save-view": partial(self._save, "view"),
            "calipers": partial(self._save, "calipers"),
            "copy-command": self._copy_command,
            "start": self._switch_page,
            "quit": self.close,
            **{kind: partial(self._export, kind) for kind in get_args(ExportKind)},
            **{layout: partial(session.look, layout=layout) for layout in LAYOUTS},
            **{mode: partial(session.switch_to, mode) for mode in get_args(Mode)},
            "marks": lambda: session.look(marks=not session.view.marks),
            "plots": lambda: session.look(plots=not session.view.plots),
            "zoom-in": partial(pane.zoom, 1),
            "zoom-out": partial(pane.zoom, -1),
            "fit": partial(session.look, zoom=None),
            "more-gain": partial(controls.gain.step, 2),
            "less-gain": partial(controls.gain.step, -2),
            "reset-greys": partial(session.look, greys=Greys()),
            "keep-more": partial(controls.keeping.keep_more, 1),
            "keep-less": partial(controls.keeping.keep_more, -1),
            "keep": controls.keeping.switch,
            "play": lambda: session.play(not session.playing),
            "next-frame": partial(session.player.step, 1),
            "previous-frame": partial(session.player.step, -1),
            "next-slice": partial(controls.slice.step, 1),
            "previous-slice": partial(controls.slice.step, -1),
            "cancel": self._cancel,
            "measure": self.workspace.toggle_measuring,
            "remove-caliper": lambda: session.look(calipers=session.view.calipers[:-1]),
            "clear-calipers": partial(session.look, calipers=()),
            "evaluate": self._evaluate,
            "help": lambda: file_dialogs.show(help_dialog(self)),
            "about": self._about,
        }

    def _build_menus(self) -> None:
        actions = self._actions()
        menus = {name: self.menuBar().addMenu(name) for name in dict.fromkeys(each.menu for each in COMMANDS)}
        for command in COMMANDS:
            if command.starts_group:
                menus[command.menu].addSeparator()
            action = self.commands[command.name] = menus[command.menu].addAction(command.text)
            action.setShortcut(QKeySequence(command.keys))
            action.triggered.connect(lambda _=False, act=actions[command.name]: act())
        self.recent_menu = QMenu("Open recent", self)
        self.recent_menu.aboutToShow.connect(self._list_recent)
        menus["File"].insertMenu(self.commands["pair"], self.recent_menu)
        exports = QMenu(self)
        exports.addActions(menus["Export"].actions())
        exports.addSeparator()
        exports.addActions([self.commands["save-view"], self.commands["copy-command"]])
        self.workspace.controls.export.setMenu(exports)
        self.workspace.controls.pair.clicked.connect(self._pair)

    def _refresh(self) -> None:
        result = self.session.result
        if result is not self._result and not self.session.playing:
            self._result = result
            self.error.hide()
        enabled = dict.fromkeys(self.commands, result is not None) | dict.fromkeys(ALWAYS, True)
        if result:
            facts, timeline = result.facts, self.session.timeline()
            cine = timeline is not None and len(timeline.numbers) > 1
            enabled |= dict.fromkeys(("play", "next-frame", "previous-frame", "gif"), cine)
            enabled |= dict.fromkeys(("flow", "vessels"), facts.has_motion)
            enabled |= dict.fromkeys(("keep", "keep-more", "keep-less"), not facts.is_archive)
            enabled |= dict.fromkeys(("next-slice", "previous-slice"), bool(facts.slices))
            enabled |= {
                "calipers": bool(self.session.view.calipers),
                "difference": result.restored is not None,
                "pair": facts.is_archive,
                "describe": facts.full_rate and result.query.source.path is not None,
                "page": facts.full_rate,
                "dicom-cine": cine,
                "tracks": self.session.view.mode == "vessels",
            }
            enabled |= dict.fromkeys(NOT_IN_MODE[self.session.view.mode], False)
            enabled["page"] |= self.session.view.mode == "flow"
        for name, action in self.commands.items():
            action.setEnabled(enabled[name])

    def _opened(self) -> None:
        self.pages.setCurrentWidget(self.workspace)
        self.workspace.images.panes[0].setFocus()
        if self.session.query:
            # Qt takes [*] in a title for its mark of unsaved changes, unless it is doubled.
            self.setWindowTitle(f"{self.session.query.source.name.replace('[*]', '[*][*]')} – usfri")

    def _remember(self, path: Path | None) -> None:
        if path:
            recent.remember(path)

    def _list_recent(self) -> None:
        self.recent_menu.clear()
        for path in (files := recent.recent_files()):
            self.recent_menu.addAction(literal(str(path)), partial(self.session.open_file, path))
        self.recent_menu.addSeparator()
        self.recent_menu.addAction("Clear the list", recent.forget_all).setEnabled(bool(files))

    def _switch_page(self) -> None:
        """The scan stays open behind the start screen, and the same command leads back to it."""
        self.session.play(False)
        self.start.list_recent()
        self.pages.setCurrentWidget(self.start if self.workspace.isVisible() else self.workspace)

    def _stem(self) -> Path:
        """Where dialogs start, and the name that outputs are offered."""
        source = self.session.query.source if self.session.query else None
        if source and source.path:
            return source.path.parent / source.path.stem.removesuffix(".fri")
        return Path.cwd() / (source.phantom if source and source.phantom else "scan")

    def _choose_file(self) -> None:
        file_dialogs.ask_to_open(self, "Open a recording, archive or view", self._stem().parent, self.session.open_file)

    def _pair(self) -> None:
        def pair(path: Path) -> None:
            if query := self.session.query:
                self.session.open(replace(query, source=replace(query.source, recording=path)), self.session.view)

        file_dialogs.ask_to_open(self, "The recording that this archive was made from", self._stem().parent, pair)

    def _describe(self, query: Query | None, error: MissingValuesError | None = None) -> None:
        try:
            if query:
                file_dialogs.show(DescriptionForm(self, self.session, query, error))
        except InputError as damage:
            self.error.show_text(str(damage))

    def _evaluate(self) -> None:
        self.session.play(False)
        if result := self.session.result:
            file_dialogs.show(EvaluationDialog(self, self.session, result.query))

    def _export(self, kind: ExportKind) -> None:
        def ask_where(**extras: Any) -> None:
            file_dialogs.ask_to_save(self, kind, self._stem(), partial(outputs.export, self.session, kind, **extras))

        self.session.play(False)
        result, sheet = self.session.result, self.session.sheet
        assert result
        restored = contents(self.session.view, result)[0].picture == "restored"
        if kind == "picture":
            ask_where(pixels=self.workspace.picture())
        elif kind in ("dicom", "dicom-cine"):
            what = sheet.figures[-1].title if sheet else result.titles["restored" if restored else "image"]
            form = file_dialogs.PatientForm(self, what, lambda patient: ask_where(patient=patient, restored=restored))
            file_dialogs.show(form)
        else:
            ask_where(restored=restored)

    def _save(self, kind: outputs.SaveKind) -> None:
        file_dialogs.ask_to_save(self, kind, self._stem(), partial(outputs.save, self.session, kind))

    def _copy_command(self) -> None:
        if self.session.result:
            QApplication.clipboard().setText(command := command_for(self.session.result, self.session.view))
            self.status.say(f"Copied: {command}")

    def _cancel(self) -> None:
        """Whatever is in progress, the nearest to hand first."""
        if self.session.pointer.anchor:
            self.session.point(anchor=None)
        elif self.session.busy or self.session.playing:
            self.session.cancel()
        else:
            self.session.point(measuring=False, selected=None)
            self.error.hide()

    def _about(self) -> None:
        text = (
            f"usfri {usfri.__version__}\n\nFinds the reflectors in an ultrasound scan from a few dozen samples per "
            f"channel, after Tur, Eldar and Friedman (IEEE Trans. Signal Processing, 2011).\n\n{DISCLAIMER}"
        )
        file_dialogs.show(QMessageBox(QMessageBox.Icon.NoIcon, "About usfri", text, parent=self))

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        if any(url.isLocalFile() for url in event.mimeData().urls()):
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent) -> None:
        """Of a recording dropped together with its description, the recording is opened."""
        paths = [Path(url.toLocalFile()) for url in event.mimeData().urls() if url.isLocalFile()]
        if paths:
            self.session.open_file(min(paths, key=lambda path: path.suffix.lower() in (".toml", ".yml")))
            event.acceptProposedAction()

    def closeEvent(self, event: QCloseEvent) -> None:
        self.session.cancel()
        event.accept()
