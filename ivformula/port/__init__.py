"""R scripts to Python: `translator` writes the code, and `runtime` gives it R's meaning."""
