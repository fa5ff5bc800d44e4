"""The dispatcher, and one module an estimator."""
