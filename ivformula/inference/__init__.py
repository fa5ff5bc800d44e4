"""What follows from an estimate: its covariance, tests, confidence sets, and the notes on it."""
