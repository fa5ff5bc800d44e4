"""A spec and data become columns: evaluation, the sample, R's codings."""
