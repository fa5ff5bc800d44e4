import io
import json

import pytest

import ivformula
from ivformula import aer
from ivformula.port.check import record
from ivformula.port.check.compare import compare, read_record
from ivformula.port.command import main
from ivformula.port.translator.translate import translate

REPORT = """---
title: Wages
---

```{r setup}
knitr::opts_chunk$set(echo = TRUE)
x <- 2
```

Twice *that*:

```{r, eval = FALSE}
not R at all (
```

```{r}
plot(x)
y <- 2 * x
```
"""


def test_porting_runs_nothing(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.R").write_text('write.csv(data.frame(a = 1), "made.csv")\n')
    assert main(["a.R"]) == 0
    printed = capsys.readouterr()
    assert "r.write_csv(" in printed.out and "Translated 1 of 1 statement." in printed.err
    assert not (tmp_path / "made.csv").exists()


def test_r_markdown_becomes_a_notebook_with_its_prose_and_line_numbers(tmp_path, capsys):
    (tmp_path / "a.Rmd").write_text(REPORT)
    assert main([str(tmp_path / "a.Rmd"), "-o", str(tmp_path / "a.ipynb")]) == 0
    cells = [(c["cell_type"], "".join(c["source"])) for c in json.loads((tmp_path / "a.ipynb").read_text())["cells"]]
    assert ("markdown", "Twice *that*:") in cells and ("code", "x = 2") in cells
    assert cells[-1][1].endswith("y = 2 * x") and "line 17: plot()" in capsys.readouterr().err
    pytest.importorskip("nbformat").validate(json.loads((tmp_path / "a.ipynb").read_text()))


def test_a_script_saved_on_windows_is_read(tmp_path):
    (tmp_path / "a.R").write_bytes("x <- 'é'\r\ny <- 1\r\n".encode("cp1252"))
    main([str(tmp_path / "a.R"), "-o", str(tmp_path / "a.py")])
    assert 'x = "é"\ny = 1\n' in (tmp_path / "a.py").read_text("utf-8")


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["bad.R"], "line 2"),
        (["absent.R"], "No such file"),
        (["a.R", "-o", "a.R"], "overwrite"),
        (["a.R", "--check"], "Rscript"),
    ],
)
def test_bad_input_exits_with_2_and_says_why(tmp_path, monkeypatch, capsys, arguments, said):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", "")
    (tmp_path / "a.R").write_text("x <- 1\n")
    (tmp_path / "bad.R").write_text("x <- 1\ny <- )\n")
    assert main(arguments) == 2
    assert said in capsys.readouterr().err and (tmp_path / "a.R").read_text() == "x <- 1\n"


SCRIPT = "d <- data.frame(x = c(0, 0, 1, 1), y = c(0, 2, 2, 4))\n\nm <- lm(y ~ x, d)\nb.hat <- coef(m)[2]\n"
IN_R = "fit\t3\tlm\t1 2 1 1.4142135623730951\nvariable\t4\tb.hat\t2\nend\t4\t\t\n"


@pytest.mark.parametrize(
    ("old", "new", "problem"),
    [
        ("", "", None),
        ("1 2 1", "1 2.0001 1", "line 3, lm(): coefficients: value 2"),
        ("1.41421", "1.41431", "line 3, lm(): standard errors: value 2"),
        ("1 2 1", "1 NA 1", "is nan in R"),
        ("b.hat\t2", "b.hat\t3", "variable b.hat"),
        ("variable", "fit\t4\tlm\t1 1\nvariable", "only R fits this model"),
        ("variable", "error\t4\tsingular\t\nvariable", "line 4: R stops: singular"),
    ],
)
def test_the_check_finds_each_kind_of_difference(tmp_path, monkeypatch, old, new, problem):
    for module in (ivformula, aer):  # so that the recorder's wrappers are taken off again
        for name in set(record.FITTERS) & set(module.__all__):
            monkeypatch.setattr(module, name, getattr(module, name))
    translation, written = translate(SCRIPT), io.StringIO()
    (tmp_path / "port.py").write_text(translation.code)
    record.run(str(tmp_path / "port.py"), written)
    verdict = compare(read_record(IN_R.replace(old, new)), read_record(written.getvalue()), translation)
    assert verdict.agrees == (problem is None)
    assert (problem or "1 of 1 fit") in str(verdict)
