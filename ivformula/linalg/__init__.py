"""Arrays in, arrays out: passes over the rows, and small solves on what they leave."""
