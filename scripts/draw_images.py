"""Draw the pictures of the README and the manual into docs/images."""

from pathlib import Path

import matplotlib.pyplot as plt

from ivformula import compare, ivreg, lm, load_dataset

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"


def tour():
    card = load_dataset("card")
    ols = lm("lwage ~ exper + black + educ", card)
    iv = ivreg("lwage ~ exper + black + [educ ~ nearc4]", card)
    weak = ivreg("lwage ~ exper + black + smsa + south + [educ ~ nearc2]", card)
    figure, (left, middle, right) = plt.subplots(1, 3, figsize=(12, 3.3), layout="constrained")
    compare({"OLS": ols, "IV": iv}, keep=["educ", "exper", "black"]).plot(ax=left)
    left.set_title("Returns to schooling, by OLS and IV")
    legend = left.get_legend()
    legend.set_bbox_to_anchor(None)
    legend.set_loc("lower right")
    parents = ivreg("lwage ~ exper + black + [educ ~ motheduc + fatheduc]", card)
    parents.plot("first_stage", ax=middle)
    middle.set_title("A first stage: parents' schooling")
    weak.plot("ar", ax=right)
    right.set_title("A weak instrument, an unbounded set")
    return figure


def overview():
    return ivreg("lwage ~ exper + I(exper^2) + [educ ~ motheduc + fatheduc]", load_dataset("mroz")).plot()


if __name__ == "__main__":
    plt.switch_backend("agg")
    for draw, dpi in ((tour, 130), (overview, 95)):
        draw().savefig(IMAGES / f"{draw.__name__}.png", dpi=dpi, metadata={"Software": None})
