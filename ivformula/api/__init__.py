"""The functions that users call: gather the arguments, then parse, build and dispatch."""
