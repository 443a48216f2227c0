"""The docs' figures are the stored results, and the scoreboard runs and resumes."""

import pandas as pd
import pytest
from PIL import Image

from benchmarks.pages import documents, figure
from benchmarks.scoreboard import run
from benchmarks.scoreboard.ablation import RULES
from benchmarks.scoreboard.cases import all_cases
from benchmarks.stored import load


def test_the_docs_tables_are_the_stored_results():
    stale = [
        p.name for p, text in documents.expected_texts().items() if p.read_text("utf-8") != text
    ]
    assert not stale, "Run python -m benchmarks.pages."


def test_the_figure_shows_the_stored_results():
    with Image.open(documents.FIGURE) as picture:
        assert picture.info["Comment"] == figure.fingerprint()


def test_every_case_and_rule_has_stored_results():
    ours = load("scoreboard").query("method == 'adaptive'")
    assert set(all_cases()) <= set(ours["case"])
    assert list(load("ablation")["rule"].unique()) == list(RULES)


def test_a_resumed_run_equals_a_whole_one(tmp_path):
    case = all_cases()["base-10"]
    for folder, counts in {"whole": [4], "resumed": [2, 4]}.items():
        for n_draws in counts:
            run.complete(tmp_path / folder, case, {"adaptive": n_draws})
    whole, resumed = (run.kept(tmp_path / f, "adaptive", case) for f in ("whole", "resumed"))
    pd.testing.assert_frame_equal(whole, resumed)
    assert whole["low"].nunique() == 4


def test_a_missing_outside_file_points_to_the_manifest(tmp_path):
    with pytest.raises(FileNotFoundError, match="manifest"):
        all_cases(str(tmp_path))["income-law"].draw(0)
