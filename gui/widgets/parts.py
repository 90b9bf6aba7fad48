"""Small widgets that several panels are built from."""

import html
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from PySide6.QtCore import QSignalBlocker, QSize, Qt
from PySide6.QtGui import QPainter, QPaintEvent
from PySide6.QtWidgets import (
    QBoxLayout,
    QButtonGroup,
    QHBoxLayout,
    QLabel,
    QLayout,
    QLineEdit,
    QPushButton,
    QScrollArea,
    QSlider,
    QVBoxLayout,
    QWidget,
)

STRETCH = None
Part = QWidget | QLayout | int | None
"""A number is a gap in pixels, and ``STRETCH`` takes up what is left."""


def row(*parts: Part, spacing: int = 6, margins: tuple[int, int, int, int] = (0, 0, 0, 0)) -> QBoxLayout:
    return _filled(QHBoxLayout(), parts, spacing, margins)


def column(*parts: Part, spacing: int = 6, margins: tuple[int, int, int, int] = (0, 0, 0, 0)) -> QBoxLayout:
    return _filled(QVBoxLayout(), parts, spacing, margins)


def _filled(layout: QBoxLayout, parts: Sequence[Part], spacing: int, margins: tuple[int, int, int, int]) -> QBoxLayout:
    layout.setSpacing(spacing)
    layout.setContentsMargins(*margins)
    for part in parts:
        if part is STRETCH:
            layout.addStretch(1)
        elif isinstance(part, int):
            layout.addSpacing(part)
        elif isinstance(part, QLayout):
            layout.addLayout(part)
        else:
            layout.addWidget(part)
    return layout


def holding(layout: QLayout) -> QWidget:
    widget = QWidget()
    widget.setLayout(layout)
    return widget


def scrolling(layout: QLayout) -> QScrollArea:
    """Scrolls down, and never sideways."""
    area = QScrollArea(widgetResizable=True)
    area.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    area.setWidget(holding(layout))
    return area


def label(text: str = "", style: str = "", *, wrap: bool = False) -> QLabel:
    """Always plain text, since names and messages come from users' files. ``style`` is a name in the theme."""
    widget = QLabel(text, textFormat=Qt.TextFormat.PlainText, wordWrap=wrap, indent=0)
    widget.setObjectName(style)
    return widget


def tip(text: str) -> str:
    """A tooltip that wraps, and shows ``text`` as it is."""
    return "".join(f"<p>{html.escape(line)}</p>" for line in text.splitlines())


def literal(text: str) -> str:
    """For a button or a menu, where an ampersand would mark a key."""
    return text.replace("&", "&&")


def button(text: str, clicked: Callable[[], object] | None = None, style: str = "") -> QPushButton:
    widget = QPushButton(literal(text), autoDefault=False)
    widget.setObjectName(style)
    widget.setFocusPolicy(Qt.FocusPolicy.TabFocus)
    if clicked:
        widget.clicked.connect(lambda: clicked())
    return widget


def field(placeholder: str = "") -> QLineEdit:
    widget = QLineEdit(placeholderText=placeholder)
    widget.setObjectName("field")
    return widget


class ElidedLabel(QLabel):
    """One line that gives way when there is no room, and keeps the whole text in its tooltip."""

    def __init__(self, style: str = "") -> None:
        super().__init__(textFormat=Qt.TextFormat.PlainText)
        self.setObjectName(style)

    def show_text(self, text: str) -> None:
        self.setText(" ".join(text.splitlines()))
        self.setToolTip(tip(text))

    def minimumSizeHint(self) -> QSize:
        return QSize(0, super().minimumSizeHint().height())

    def paintEvent(self, _: QPaintEvent) -> None:
        text = self.fontMetrics().elidedText(self.text(), Qt.TextElideMode.ElideRight, self.width() + 1)
        with QPainter(self) as painter:
            painter.drawText(self.rect(), self.alignment(), text)


class Choice(QWidget):
    """A row of buttons of which one is down."""

    def __init__(self, names: Mapping[str, str], chosen: Callable[[Any], object], style: str = "quiet") -> None:
        super().__init__()
        self.buttons = {key: button(name, style=style) for key, name in names.items()}
        group, keys = QButtonGroup(self), list(names)
        for number, each in enumerate(self.buttons.values()):
            each.setCheckable(True)
            group.addButton(each, number)
        group.idClicked.connect(lambda number: chosen(keys[number]))
        self.setLayout(row(*self.buttons.values(), spacing=2))

    def show_choice(self, key: str) -> None:
        self.buttons[key].setChecked(True)


class Slider(QWidget):
    """A named slider over a list of values, with the present one written beside the name."""

    def __init__(self, name: str, values: Sequence[Any], text: Callable[[Any], str], moved: Callable[[Any], object]):
        super().__init__()
        self.values, self._text = values, text
        self.name, self.reading, self.bar = label(name), label(), QSlider(Qt.Orientation.Horizontal)
        self.bar.setPageStep(2)
        self.bar.setAccessibleName(name)
        self.bar.valueChanged.connect(lambda position: moved(self.values[position]))
        self.setLayout(column(row(self.name, STRETCH, self.reading), self.bar, spacing=1))

    def step(self, steps: int) -> None:
        self.bar.setValue(self.bar.value() + steps)

    def show_value(self, value: Any) -> None:
        """A value between two steps is written as it is, with the handle at the step below."""
        if value in self.values:
            position = self.values.index(value)
        else:
            position = max(
                (at for at, step in enumerate(self.values) if not isinstance(step, str) and step < value), default=0
            )
        with QSignalBlocker(self.bar):
            self.bar.setMaximum(len(self.values) - 1)
            self.bar.setValue(position)
        self.reading.setText(self._text(value))
