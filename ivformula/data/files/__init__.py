"""Data files as people save them."""

from ivformula.data.files.read import read_data, read_needed

__all__ = ["read_data", "read_needed"]
