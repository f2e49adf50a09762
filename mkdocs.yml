site_name: kumabayes
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  anchors: warn
exclude_docs: "*.py"
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            filters: ["!^_"]
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            heading_level: 3
nav:
  - Start: index.md
  - Two ways in:
      - everyday.md
      - writing.md
  - gallery.md
  - other-programs.md
  - How-to:
      - Read a file: files.md
      - Model groups and causes: groups.md
      - Fit a regression or an accelerated test: regression.md
      - Fit a threshold, a cure or a mixture: irregular.md
      - Check a model: checking.md
      - Predict and forecast: prediction.md
      - Plan a test: planning.md
      - Run a simulation study: studies.md
      - Write a report: report.md
      - Plot: plots.md
      - Use PyMC and ArviZ: pymc.md
  - Reference:
      - families.md
      - plans.md
      - Models and priors: models.md
      - quantities.md
      - Methods: choosing.md
      - command-line.md
      - saving.md
      - api.md
  - Explanation:
      - mathematics.md
      - papers.md
      - calibration.md
      - coverage.md
      - speed.md
      - architecture.md
