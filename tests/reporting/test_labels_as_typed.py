"""Labels in LaTeX and Markdown, and tables that maketables makes of our results."""

import shutil
import subprocess

import pytest
import statsmodels.formula.api as smf

import adaptive_cluster as ac
from tests.panels import make_panel

DATA = make_panel(n_periods=6)
LABELS = ["`a` -- b", "'x' \"y\"", "$5 to $10...", "@cite :smile:", "<<a>> ,,b !`", "1--2---3"]


@pytest.fixture(scope="module")
def res():
    return ac.ols("y ~ x | unit + year", DATA).fit("cluster", groups="group", inference="cr2")


@pytest.mark.skipif(not shutil.which("pandoc"), reason="needs pandoc")
@pytest.mark.parametrize("reader", ["markdown", "gfm"])
def test_markdown_is_read_back_as_typed(res, reader):
    source = ac.table(res, rows={label: [1] for label in LABELS}).as_markdown()
    command = ["pandoc", "-f", reader, "-t", "plain", "--columns=200"]
    plain = subprocess.run(command, input=source, capture_output=True, text=True, check=True).stdout
    assert [label for label in LABELS if label not in plain] == []


def test_latex_has_no_ligatures_and_no_curly_quotes(res):
    latex = ac.table(res, rename={"x": "`a` 1--2 'b' it's"}).as_latex()
    grave, quote = r"\textasciigrave{}", r"\textquotesingle{}"
    assert f"{grave}a{grave} 1-{{}}-2 {quote}b{quote} it's &" in latex


def test_mathematics_only_on_request(res):
    table = ac.table(res, rename={"x": "a_b $|y_{t-1}|$", "y": "$5 to $10"})
    assert r"a\_b $|y_{t-1}|$ &" in table.as_latex(math=True)
    assert r"a\_b $\vert y_{t-1}\vert $" in table.as_markdown(math=True)
    for text in (table.as_latex(), table.as_markdown()):
        assert "y_{t-1}" not in text
    for text in (table.as_latex(math=True), table.as_markdown(math=True)):
        assert r"\$5 to \$10" in text


@pytest.mark.filterwarnings("ignore")
def test_maketables_shows_our_effects_and_our_inference(res):
    maketables = pytest.importorskip("maketables")
    feols = pytest.importorskip("pyfixest").feols
    wrapped = [
        ac.get_robustcov_results(fit, "cluster", groups="group", inference="cr2")
        for fit in (feols("y ~ x | unit", DATA), smf.ols("y ~ x", DATA).fit())
    ]
    fits = [res, *wrapped]
    table = maketables.ETable(fits, coef_fmt="se:.5f p:.5f", model_stats=["N", "se_type"])
    frame = table.df.droplevel(0)
    assert frame.loc["x"].tolist() == [f"{f.bse['x']:.5f} {f.pvalues['x']:.5f}" for f in fits]
    assert frame.loc["unit"].tolist() == ["x", "x", "-"]
    assert frame.loc["year"].tolist() == ["x", "-", "-"]
    assert frame.iloc[-1].tolist() == ["CR2 by: group"] * 3
