"""Instrumental variables and generalised least squares from R-style formulas."""

from ivformula.api.models import fit, gls, ivreg, lm, parse
from ivformula.api.simex import mcsimex, simex
from ivformula.api.systems import identify, systemfit
from ivformula.api.tables import compare
from ivformula.data.datasets import dataset_names, load_dataset
from ivformula.data.files import read_data
from ivformula.data.moments import Moments
from ivformula.errors import DataError, FormulaError, IdentificationError, IVFormulaError, IVFormulaWarning

__version__ = "0.1.0"

__all__ = [
    "DataError",
    "FormulaError",
    "IVFormulaError",
    "IVFormulaWarning",
    "IdentificationError",
    "Moments",
    "compare",
    "dataset_names",
    "fit",
    "gls",
    "identify",
    "ivreg",
    "lm",
    "load_dataset",
    "mcsimex",
    "parse",
    "read_data",
    "simex",
    "systemfit",
]
