"""`--check`: the script under R and its port under Python, each in a process of its own, number by number."""
