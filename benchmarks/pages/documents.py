"""Where the tables go: between ``.. generated: NAME`` and ``.. end generated``, in any page."""

import re
from pathlib import Path

from . import replications, scoreboard

ROOT = Path(__file__).parents[2]
FIGURE = ROOT / "docs" / "_static" / "scoreboard.png"
EVERY_CASE = ROOT / "docs" / "scoreboard-cases.csv"
BLOCKS = {
    "headline": scoreboard.headline,
    "too-often": scoreboard.too_often,
    "too-long": scoreboard.too_long,
    "held-out": scoreboard.held_out,
    "suites": scoreboard.suites,
    "ablation": scoreboard.ablation,
    "studies": replications.studies,
    "matrix": replications.matrix,
    "stability": replications.stability,
}
_BLOCK = re.compile(r"^\.\. generated: (\S+)$.*?^\.\. end generated$", re.MULTILINE | re.DOTALL)


def filled(text: str) -> str:
    """`text` with each generated block written anew."""
    return _BLOCK.sub(
        lambda found: f".. generated: {found[1]}\n\n{BLOCKS[found[1]]()}\n\n.. end generated", text
    )


def expected_texts() -> dict[Path, str]:
    """What each file that holds generated parts should read."""
    pages = [ROOT / "README.rst", *sorted(ROOT.glob("docs/*.rst"))]
    texts = {path: path.read_text("utf-8") for path in pages}
    texts = {path: filled(text) for path, text in texts.items() if _BLOCK.search(text)}
    return texts | {EVERY_CASE: scoreboard.every_case()}
