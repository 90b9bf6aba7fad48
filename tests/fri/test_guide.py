import doctest
import re
from pathlib import Path

import usfri.fri

GUIDE = (Path(__file__).parents[2] / "docs" / "library.md").read_text(encoding="utf-8")


def test_the_examples_of_the_guide_run_as_printed():
    session = "\n".join(re.findall(r"```pycon\n(.*?)```", GUIDE, re.DOTALL))
    outcome = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(session, {}, "library.md", None, 0))
    assert outcome.attempted > 0
    assert outcome.failed == 0


def test_the_guide_names_everything_public():
    assert [name for name in usfri.fri.__all__ if not re.search(rf"\b{name}\b", GUIDE)] == []
