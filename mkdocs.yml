site_name: ivformula
site_description: Instrumental variables and generalised least squares from R-style formulas
theme:
  name: readthedocs
  highlightjs: false
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: { warnings: false }
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            heading_level: 3
            members_order: source
nav:
  - Start: index.md
  - Models:
      - The formula language: formulas.md
      - Inference: inference.md
      - Weak instruments: weak-instruments.md
      - GLS: gls.md
      - Fixed effects and large data: large-data.md
      - Lags: lags.md
      - Systems: systems.md
      - Summary statistics as data: moments.md
      - Measurement error: measurement-error.md
  - In and out:
      - Data files: data-files.md
      - Data sets: datasets.md
      - Tables and plots: tables-and-plots.md
      - The command line: command-line.md
  - From R and Stata:
      - Commands and differences: r-and-stata.md
      - Porting a script: porting.md
  - Reference:
      - API: api.md
      - Limits: limits.md
      - Performance: performance.md
      - Architecture: architecture.md
