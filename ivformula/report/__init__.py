"""Text, HTML, LaTeX and plots. This layer formats numbers and computes none."""
