"""Where data come from: frames of any library, files, bundled data sets and summary statistics."""
