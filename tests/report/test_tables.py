import csv
import io
import pickle
import re
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import FORMULA, simulate

import ivformula as iv
from ivformula.report.escaping import csv_text

AWKWARD = ["<b>&amp;", r"\input{x}_50% #$^~", "a|b *c* [d](e) `f`", "=1+1;@x", 'Zürich α "q"\nnext']


@pytest.fixture(scope="module")
def mroz():
    """Wooldridge, Introductory Econometrics, Examples 15.5 and 15.8."""
    data = iv.load_dataset("mroz")
    return {
        "OLS": iv.lm("lwage ~ educ + exper + I(exper^2)", data),
        "IV": iv.ivreg("lwage ~ exper + I(exper^2) + [educ ~ motheduc + fatheduc]", data),
    }


def cells(table):
    """The rows of the HTML, which must be well formed."""
    page = ElementTree.fromstring(table.to_html().replace("<br>", "<br/>"))
    return [["".join(cell.itertext()) for cell in row] for row in page.iter("tr")]


def terms(table):
    return table.to_frame().query("statistic == 'estimate'").index.get_level_values("term").tolist()


def test_a_table_has_the_textbook_figures(mroz):
    assert cells(iv.compare(mroz, keep="educ", stars=True))[:-1] == [
        ["", "OLS", "IV"],
        ["educ", "0.107***", "0.061*"],
        ["", "(0.014)", "(0.031)"],
        ["Estimator", "OLS", "2SLS"],
        ["Observations", "428", "428"],
        ["R-squared", "0.157", "0.136"],
        ["First-stage F", "", "55.4"],
        ["Sargan", "", "0.38"],
        ["Sargan p-value", "", "0.539"],
    ]


def test_stars_and_digits_are_as_asked(mroz):
    assert "*" not in str(iv.compare(mroz))
    assert cells(iv.compare(mroz, keep="educ", stars=[0.001, 0.05], digits=1))[1] == ["educ", "0.1**", "0.1"]


@given(st.integers(-14, 14))
def test_no_unit_rounds_an_estimate_away(power):
    data = simulate(60)
    fit = iv.lm("y ~ d", data.assign(d=data.d * 10.0**power))
    _, (_, estimate), (_, error), *_ = cells(iv.compare(fit, keep="d"))
    shown = [float(text.strip("()").replace(",", "").replace("−", "-")) for text in (estimate, error)]
    assert shown == pytest.approx([fit.params["d"], fit.bse["d"]], rel=0.05, abs=0)


def test_keep_orders_and_takes_terms_and_patterns(df):
    fit = iv.lm("y ~ x + g + z + z2", df)
    assert terms(iv.compare(fit, keep=["g", "x"])) == ["gb", "gc", "x"]
    assert terms(iv.compare(fit, drop=[re.compile("^z"), "gb"])) == ["(Intercept)", "x", "gc"]


def test_renamed_coefficients_share_a_row(df):
    a, b = iv.lm("y ~ z", df), iv.lm("y ~ z2", df)
    frame = iv.compare([a, b], rename={"z2": "z"}).to_frame()
    assert frame.loc[("z", "estimate")].tolist() == [a.params["z"], b.params["z2"]]


def test_a_first_stage_shows_its_instruments_whatever_is_kept(df):
    table = iv.compare({"IV": iv.ivreg(FORMULA, df, vcov="HC1")}, keep="d", first_stage=True)
    by_hand = iv.lm("d ~ x + z + z2", df, vcov="HC1")
    assert terms(table) == ["d", "z", "z2"]
    assert table.to_frame().loc[("z", "std_error"), "First stage"] == pytest.approx(by_hand.bse["z"])


def test_the_tests_beneath_suit_each_fit(df):
    robust, two = iv.ivreg(FORMULA, df, vcov="HC1"), iv.ivreg("y ~ [d + x ~ z + z2 + z3]", df)
    table = iv.compare({"robust": robust, "two": two})
    figures = table.to_frame().xs("value", level="statistic")
    assert figures.loc["Hansen J p-value", "robust"] == robust.hansen_j().pvalue
    assert np.isnan(figures.loc["Sargan", "robust"])
    assert figures.loc["Effective F (d)", "robust"] == pytest.approx(robust.strength().effective_f)
    assert figures.loc["Conditional F (x)", "two"] == pytest.approx(two.strength().sanderson_windmeijer["x"])
    assert "unreliable for: two." in str(table)


def test_a_table_says_how_its_columns_differ(df):
    fits = {"a": iv.lm("y ~ x", df, absorb="g", vcov="cluster(id)"), "b": iv.lm("d ~ x", df, weights="w")}
    rows = cells(iv.compare(fits))
    assert ["", "y", "d"] in rows and ["g effects", "Yes", "No"] in rows
    assert "clusters) for a; classical for b" in rows[-1][0] and "For b, R-squared" in rows[-1][0]


def test_an_aliased_coefficient_is_marked(df):
    with pytest.warns(iv.IVFormulaWarning):
        fit = iv.lm("y ~ x + twice", df.assign(twice=2 * df.x))
    assert ["twice", "aliased"] in cells(iv.compare(fit))


def test_systems_and_simex_fits_are_columns(df):
    system = iv.systemfit({"first": "y ~ x", "second": "d ~ z"}, df, method="SUR")
    corrected = iv.simex(iv.lm("y ~ x", df), "x", measurement_error=0.3, B=5, seed=0)
    errors = iv.compare({"SUR": system, "SIMEX": corrected}).to_frame().loc[("x", "std_error")].dropna()
    assert errors.to_dict() == {"SUR first": system.bse["first_x"], "SIMEX": corrected.bse["x"]}


@pytest.mark.parametrize(
    "keywords, message",
    [
        ({"keep": "edcu"}, "Did you mean `educ`"),
        ({"drop": [3]}, "takes names"),
        ({"rename": {"edcu": "a"}}, "Did you mean `educ`"),
        ({"rename": {"educ": "exper"}}, "one label"),
        ({"rename": ["a"]}, "dict"),
        ({"stars": [5]}, "between 0 and 1"),
        ({"digits": -1}, "whole number"),
        ({"fits": {}}, "no fit"),
        ({"fits": {"a": "y ~ x"}}, "not a fit"),
    ],
)
def test_a_bad_keyword_is_named(mroz, keywords, message):
    with pytest.raises(iv.DataError, match=message):
        iv.compare(**{"fits": mroz} | keywords)


@pytest.fixture
def awkward(df):
    fit = iv.lm("y ~ g + tiny", df.assign(g=np.resize(["!", *AWKWARD], len(df)), tiny=df.x * 1e12))
    return iv.compare({"[a]": fit, "-b*": fit}, stars=True, rename={"(Intercept)": "[1]*"})


def test_names_stay_text_in_html(awkward):
    assert {f"g{name}".replace("\n", r"\n") for name in AWKWARD} < {row[0] for row in cells(awkward)}


def test_names_stay_text_in_markdown(awkward):
    markdown = pytest.importorskip("markdown")
    page = ElementTree.fromstring(f"<div>{markdown.markdown(awkward.to_markdown(), extensions=['tables'])}</div>")
    assert {element.tag for element in page.iter()} == {"div", "table", "thead", "tbody", "tr", "th", "td", "p"}
    assert f"g{AWKWARD[2]}" in [cell.text for cell in page.iter("td")]


def test_names_stay_text_in_latex(awkward):
    assert r"g\textbackslash{}input\{x\}\_50\% \#\$\textasciicircum{}\textasciitilde{} &" in awkward.to_latex()
    with pytest.raises(iv.DataError, match="label"):
        awkward.to_latex(label="a}b")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_compiles(awkward, tmp_path):
    body = awkward.to_latex(caption="5% & more", label="tab:a")
    page = rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "a.tex").write_text(page, "utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-draftmode", "a.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, errors="replace")
    assert done.returncode == 0, done.stdout


@given(st.text(alphabet='=+-@ \t\r\n,;"a1', min_size=1))
def test_a_name_is_never_a_formula_in_csv(name):
    text = csv_text(pd.DataFrame({"term": [name], "estimate": [-1.5]}))
    (_, (term, estimate)) = csv.reader(io.StringIO(text))
    assert estimate == "-1.5" and not term.lstrip().startswith(tuple("=+-@"))


def test_a_table_survives_pickling(mroz):
    table = iv.compare(mroz, first_stage=True)
    assert str(pickle.loads(pickle.dumps(table))) == str(table)


def test_tidy_agrees_with_the_fit(df):
    fit = iv.ivreg(FORMULA, df, vcov="cluster(id)")
    parts = [fit.params, fit.bse, fit.tvalues, fit.pvalues, fit.conf_int(0.2)]
    np.testing.assert_allclose(fit.tidy(0.2).set_index("term"), pd.concat(parts, axis=1))


def test_glance_has_the_textbook_figures(mroz):
    ols, instrumented = (fit.glance().iloc[0] for fit in mroz.values())
    assert ols[["r_squared", "df", "df_residual", "nobs"]].round(3).tolist() == [0.157, 3, 424, 428]
    tests = instrumented[["statistic_weak_instruments", "p_value_wu_hausman", "p_value_overidentification"]]
    assert tests.round(3).tolist() == [55.4, 0.095, 0.539]


def test_maketables_reads_a_fit_by_either_route(df, monkeypatch):
    maketables = pytest.importorskip("maketables")
    fit = iv.ivreg(FORMULA.replace("y", "wage"), df.assign(wage=df.y), absorb="g")
    table = maketables.ETable([fit]).df.to_string()
    assert "wage" in table and f"{fit.params['d']:.3f}" in table
    monkeypatch.setattr(maketables.extractors, "_EXTRACTOR_REGISTRY", [])
    table = maketables.ETable([fit]).df.to_string()
    assert "wage" in table and re.search(r"g +x", table) and re.search(r"First-stage F +\d", table)
