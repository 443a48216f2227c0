"""Write every generated part of the README and the docs from benchmarks/results."""

from .documents import FIGURE, ROOT, expected_texts
from .figure import draw

if __name__ == "__main__":
    for path, text in expected_texts().items():
        if not path.exists() or path.read_text("utf-8") != text:
            path.write_text(text, "utf-8")
            print("wrote", path.relative_to(ROOT))
    draw(FIGURE)
