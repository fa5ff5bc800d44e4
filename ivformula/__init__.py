"""Instrumental variables and generalised least squares from R-style formulas."""
