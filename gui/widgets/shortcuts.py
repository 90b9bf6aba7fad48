"""The one table of commands. The menus, the keys and the page under Help are all made from it."""

from dataclasses import dataclass

from PySide6.QtGui import QKeySequence
from PySide6.QtWidgets import QDialog, QGridLayout, QWidget

from gui.widgets.parts import STRETCH, button, column, label, row


@dataclass(frozen=True)
class Command:
    """``starts_group`` draws a line above it in its menu."""

    name: str
    menu: str
    text: str
    keys: str = ""
    starts_group: bool = False


COMMANDS = (
    Command("open", "File", "Open…", "Ctrl+O"),
    Command("pair", "File", "Pair the archive with its recording…"),
    Command("describe", "File", "Acquisition values…", "Ctrl+D"),
    Command("save-view", "File", "Save the view…", "Ctrl+S", starts_group=True),
    Command("copy-command", "File", "Copy as command", "Ctrl+Shift+C"),
    Command("start", "File", "Start screen", "Ctrl+W", starts_group=True),
    Command("quit", "File", "Quit", "Ctrl+Q"),
    Command("picture", "Export", "Picture (PNG)…", "Ctrl+E"),
    Command("points", "Export", "Points (CSV)…"),
    Command("calipers", "Export", "Calipers (CSV)…"),
    Command("archive", "Export", "Archive of what is kept…"),
    Command("page", "Export", "Page (HTML)…"),
    Command("dicom", "Export", "DICOM, this frame…", starts_group=True),
    Command("dicom-cine", "Export", "DICOM, all frames…"),
    Command("gif", "Export", "Cine (GIF)…"),
    Command("tracks", "Export", "Tracks, maps and report…"),
    Command("b-mode", "View", "B-mode", "B"),
    Command("flow", "View", "Flow", "D"),
    Command("vessels", "View", "Vessels", "V"),
    Command("side-by-side", "View", "Side by side", "1", starts_group=True),
    Command("overlay", "View", "Overlay", "2"),
    Command("swipe", "View", "Swipe", "3"),
    Command("flicker", "View", "Flicker", "4"),
    Command("difference", "View", "Difference", "5"),
    Command("marks", "View", "Hide or show the marks", "H", starts_group=True),
    Command("plots", "View", "Plots and table", "T"),
    Command("zoom-in", "View", "Zoom in", "+", starts_group=True),
    Command("zoom-out", "View", "Zoom out", "-"),
    Command("fit", "View", "Fit the image", "F"),
    Command("more-gain", "View", "More gain", "G", starts_group=True),
    Command("less-gain", "View", "Less gain", "Shift+G"),
    Command("reset-greys", "View", "Reset the greys", "R"),
    Command("keep", "Scan", "Keep the image, or the reflectors", "K"),
    Command("keep-more", "Scan", "Keep more", "S"),
    Command("keep-less", "Scan", "Keep less", "Shift+S"),
    Command("play", "Scan", "Play or pause", "Space", starts_group=True),
    Command("next-frame", "Scan", "Next frame", "."),
    Command("previous-frame", "Scan", "Previous frame", ","),
    Command("next-slice", "Scan", "Next slice", "Y"),
    Command("previous-slice", "Scan", "Previous slice", "Shift+Y"),
    Command("cancel", "Scan", "Cancel", "Esc", starts_group=True),
    Command("measure", "Measure", "Calipers", "M"),
    Command("remove-caliper", "Measure", "Remove the last caliper", "Backspace"),
    Command("clear-calipers", "Measure", "Remove all calipers", "Shift+Backspace"),
    Command("evaluate", "Measure", "Evaluate the probe…", "E", starts_group=True),
    Command("help", "Help", "Keys and mouse", "F1"),
    Command("about", "Help", "About usfri"),
)
MOUSE = (
    ("Zoom the images", "Wheel"),
    ("Move the images", "Drag"),
    ("Fit the image", "Double-click"),
    ("Show a line or a channel", "Click"),
    ("Place the gate, or a profile", "Click"),
    ("Change the depth window", "Drag its edge"),
    ("Measure, with Calipers on", "Click twice, or drag"),
    ("Measure without snapping", "Hold Shift"),
    ("Remove one caliper", "Right-click an end"),
)


def help_dialog(parent: QWidget) -> QDialog:
    dialog = QDialog(parent)
    dialog.setWindowTitle("Keys and mouse")
    native = QKeySequence.SequenceFormat.NativeText
    keys = [(each.text.rstrip("…"), QKeySequence(each.keys).toString(native)) for each in COMMANDS if each.keys]
    half = (len(keys) + 1) // 2
    grid = QGridLayout()
    grid.setHorizontalSpacing(18)
    for place, (title, entries) in enumerate((("KEYS", keys[:half]), ("", keys[half:]), ("MOUSE", MOUSE))):
        grid.addWidget(label(title, "section"), 0, 3 * place)
        for line, (what, how) in enumerate(entries, 1):
            grid.addWidget(label(what), line, 3 * place)
            grid.addWidget(label(how, "muted"), line, 3 * place + 1)
        grid.setColumnMinimumWidth(3 * place + 2, 8)
    dialog.setLayout(column(grid, row(STRETCH, button("Close", dialog.accept)), margins=(20, 10, 20, 14)))
    return dialog
