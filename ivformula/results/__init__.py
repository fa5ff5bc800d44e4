"""The objects that users hold: thin, immutable, and delegating downwards."""
