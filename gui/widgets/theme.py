"""Colours and type: dark and quiet, so that the images are the brightest things on screen."""

from importlib.util import find_spec
from pathlib import Path

from PySide6.QtGui import QColor, QFont, QFontDatabase, QPalette
from PySide6.QtWidgets import QApplication

BLACK, WINDOW, PANEL, RAISED, EDGE = "#000000", "#0e1114", "#161a1f", "#232931", "#323a44"
TEXT, MUTED, FAINT = "#e4e8ec", "#97a2ae", "#5d6874"
# From the Okabe-Ito palette, which colour-blind eyes tell apart. Each kind of mark also has a shape of its own.
FOUND, BOUNDARY, MISSED, CALIPER, ERROR = "#e69f00", "#56b4e9", "#cc79a7", "#f0e442", "#d55e00"
LAYER, FALSE = "#009e73", ERROR
ACCENT, SELECTED = BOUNDARY, "#21465e"
FAMILIES = ("Inter", "Segoe UI", "Helvetica Neue", "Noto Sans", "Liberation Sans", "DejaVu Sans")

STYLE = f"""
QMenuBar, QStatusBar, QFrame#panel {{ background: {PANEL}; }}
QMenuBar {{ border-bottom: 1px solid {RAISED}; }}
QMenuBar::item {{ padding: 4px 10px; background: none; }}
QMenuBar::item:selected, QMenu::item:selected {{ background: {SELECTED}; }}
QMenu {{ background: {RAISED}; border: 1px solid {EDGE}; padding: 4px; }}
QMenu::item {{ padding: 5px 20px 5px 12px; }}
QMenu::item:disabled, QLabel:disabled {{ color: {FAINT}; }}
QMenu::separator {{ height: 1px; background: {EDGE}; margin: 4px 0; }}
QStatusBar {{ border-top: 1px solid {RAISED}; }}
QStatusBar::item {{ border: none; }}
QToolTip {{ background: {RAISED}; color: {TEXT}; border: 1px solid {EDGE}; padding: 4px; }}
QLabel#brand {{ font-size: 34px; font-weight: 600; }}
QLabel#headline {{ font-size: 15px; font-weight: 600; }}
QLabel#title {{ font-size: 14px; font-weight: 600; }}
QLabel#muted {{ color: {MUTED}; font-size: 12px; }}
QLabel#section {{ color: {MUTED}; font-size: 11px; font-weight: 600; padding-top: 8px; }}
QLabel#origin {{ color: {ACCENT}; font-size: 12px; }}
QLabel#problem {{ color: {FOUND}; }}
QLabel#notes {{ font-size: 12px; background: {RAISED}; border-radius: 4px; padding: 8px; margin-top: 4px; }}
QFrame#error {{ background: #2e1a10; border-left: 3px solid {ERROR}; }}
QFrame#doubt {{ background: #2e2610; border-left: 3px solid {FOUND}; }}
QPushButton {{ background: {RAISED}; border: 1px solid {EDGE}; border-radius: 4px; padding: 4px 12px; outline: none; }}
QPushButton:hover, QPushButton:focus {{ border-color: {MUTED}; }}
QPushButton:checked, QPushButton:pressed, QPushButton#primary {{ background: {SELECTED}; border-color: #3a7ca5; }}
QPushButton:disabled, QPushButton#primary:disabled {{ color: {FAINT}; background: {PANEL}; border-color: {RAISED}; }}
QPushButton:checked:disabled {{ color: {MUTED}; background: {RAISED}; }}
QPushButton#quiet {{ background: none; border-color: transparent; color: {MUTED}; padding: 3px 9px; }}
QPushButton#quiet:hover, QPushButton#quiet:focus {{ color: {TEXT}; border-color: {EDGE}; }}
QPushButton#quiet:checked {{ color: {TEXT}; background: {RAISED}; }}
QPushButton#quiet:disabled {{ color: {FAINT}; }}
QPushButton#narrow {{ padding: 4px 2px; }}
QPushButton#fold {{ background: none; border: none; color: {MUTED}; padding: 8px 0 2px 0; text-align: left; }}
QPushButton#fold:hover, QPushButton#fold:focus {{ color: {TEXT}; }}
QPushButton#card {{ background: {PANEL}; border-radius: 8px; }}
QPushButton::menu-indicator {{ subcontrol-position: right center; right: 8px; }}
QLineEdit#field {{ background: {WINDOW}; border: 1px solid {EDGE}; border-radius: 3px; padding: 3px 4px; }}
QLineEdit#field:focus {{ border-color: {ACCENT}; }}
QCheckBox::indicator:unchecked {{ border: 1px solid {FAINT}; border-radius: 2px; }}
QSlider {{ min-height: 18px; }}
QSlider::groove {{ height: 4px; background: {EDGE}; border-radius: 2px; }}
QSlider::sub-page {{ background: #3a7ca5; border-radius: 2px; }}
QSlider::handle {{ background: #c3ccd5; width: 14px; margin: -5px 0; border-radius: 7px; }}
QSlider::handle:hover, QSlider::handle:focus {{ background: white; }}
QSlider::handle:disabled, QSlider::sub-page:disabled {{ background: {EDGE}; }}
QProgressBar {{ background: {EDGE}; border: none; border-radius: 2px; max-height: 4px; }}
QProgressBar::chunk {{ background: {ACCENT}; border-radius: 2px; }}
QTableView {{ background: {WINDOW}; border: none; font-size: 12px; outline: none; }}
QHeaderView {{ background: {WINDOW}; font-size: 12px; }}
QHeaderView::section {{
    background: {WINDOW}; color: {MUTED}; border: none; border-bottom: 1px solid {EDGE}; padding: 3px;
}}
QTableView#points QHeaderView::up-arrow, QTableView#points QHeaderView::down-arrow {{ width: 0; height: 0; }}
QScrollArea, QScrollArea > QWidget > QWidget {{ background: transparent; border: none; }}
QScrollBar {{ background: transparent; width: 8px; height: 8px; }}
QScrollBar::handle {{ background: {EDGE}; border-radius: 4px; min-height: 24px; min-width: 8px; }}
QScrollBar::handle:disabled {{ background: none; }}
QScrollBar::add-line, QScrollBar::sub-line {{ width: 0; height: 0; }}
QScrollBar::add-page, QScrollBar::sub-page {{ background: none; }}
QFileDialog QToolButton {{ background: {MUTED}; border-radius: 3px; padding: 3px; }}
QSplitter::handle {{ background: {RAISED}; }}
"""


def font(pixels: int, *, bold: bool = False) -> QFont:
    chosen = QFont(QApplication.font())
    chosen.setPixelSize(pixels)
    chosen.setBold(bold)
    return chosen


def tinted(colour: str, opacity: float) -> QColor:
    result = QColor(colour)
    result.setAlphaF(opacity)
    return result


def apply_theme(application: QApplication) -> None:
    matplotlib = find_spec("matplotlib")
    if set(FAMILIES).isdisjoint(QFontDatabase.families()) and matplotlib and matplotlib.origin:
        # A bare server has no fonts, but matplotlib brings one.
        for file in Path(matplotlib.origin).parent.glob("mpl-data/fonts/ttf/DejaVuSans*.ttf"):
            QFontDatabase.addApplicationFont(str(file))
    base = font(13)
    base.setFamily(next((name for name in FAMILIES if name in QFontDatabase.families()), base.family()))
    role, palette = QPalette.ColorRole, QPalette(QColor(RAISED), QColor(WINDOW))
    for colour, roles in {
        TEXT: (role.WindowText, role.Text, role.ButtonText, role.HighlightedText),
        WINDOW: (role.Base,),
        PANEL: (role.AlternateBase,),
        SELECTED: (role.Highlight,),
        FAINT: (role.PlaceholderText,),
    }.items():
        for each in roles:
            palette.setColor(each, QColor(colour))
    for each in (role.WindowText, role.Text, role.ButtonText):
        palette.setColor(QPalette.ColorGroup.Disabled, each, QColor(FAINT))
    application.setStyle("Fusion")
    application.setPalette(palette)
    application.setFont(base)
    application.setStyleSheet(STYLE)
