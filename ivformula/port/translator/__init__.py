"""R text to Python text. Nothing here runs the script."""
