"""Asking where to read and write. No dialog blocks the event loop; each calls back when it is accepted."""

from collections.abc import Callable
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QDialog, QFileDialog, QFormLayout, QWidget

from gui.state.outputs import OUTPUTS
from gui.widgets.parts import STRETCH, button, column, field, label, row
from io_formats import InputError
from usfri.storage.patient import Patient

PATIENT_FIELDS = {"name": "Family^Given", "id": "", "birth_date": "YYYY-MM-DD", "sex": "F, M or O"}


def ask_to_open(parent: QWidget, title: str, folder: Path, chosen: Callable[[Path], object]) -> None:
    """Files are known by their content, so all are offered."""
    dialog = QFileDialog(parent, title, str(folder))
    dialog.setFileMode(QFileDialog.FileMode.ExistingFile)
    _ask(dialog, chosen)


def ask_to_save(parent: QWidget, kind: str, stem: Path, chosen: Callable[[Path], object]) -> None:
    what, suffix = OUTPUTS[kind]
    dialog = QFileDialog(parent, f"Save: {what}", str(stem.parent), f"{what} (*{suffix})")
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    dialog.setDefaultSuffix(suffix[1:])
    # The suggestion must not be the name of a scan's own file, such as scan.csv.
    dialog.selectFile(f"{stem.name}{f'-{kind}' * (suffix in ('.csv', ''))}{suffix}")
    _ask(dialog, chosen)


def _ask(dialog: QFileDialog, chosen: Callable[[Path], object]) -> None:
    dialog.resize(820, 520)
    dialog.setViewMode(QFileDialog.ViewMode.List)
    dialog.fileSelected.connect(lambda name: chosen(Path(name)))
    show(dialog)


def show(dialog: QDialog) -> None:
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    dialog.open()


class PatientForm(QDialog):
    def __init__(self, parent: QWidget, picture: str, chosen: Callable[[Patient], object]) -> None:
        super().__init__(parent)
        self.setWindowTitle("Export DICOM")
        self._chosen = chosen
        self.fields = {name: field(hint) for name, hint in PATIENT_FIELDS.items()}
        form = QFormLayout()
        for text, entry in zip(("Name", "ID", "Birth date", "Sex"), self.fields.values(), strict=True):
            form.addRow(label(text), entry)
        self.problem, self.proceed = label("", "problem", wrap=True), button("Continue…", self._check, "primary")
        self.proceed.setDefault(True)
        heading = (
            label(picture, "headline"),
            label("The patient's fields are optional, and otherwise stay empty.", "muted"),
        )
        actions = row(STRETCH, button("Cancel", self.reject), self.proceed)
        self.setLayout(column(*heading, 6, form, self.problem, STRETCH, actions, margins=(18, 14, 18, 14)))
        self.resize(400, 280)

    def _check(self) -> None:
        try:
            patient = Patient(**{name: entry.text().strip() for name, entry in self.fields.items()})
        except InputError as error:
            self.problem.setText(str(error))
        else:
            self.accept()
            self._chosen(patient)
