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
  - index.md
  - choosing.md
  - plans.md
  - files.md
  - families.md
  - command-line.md
  - report.md
  - prediction.md
  - checking.md
  - studies.md
  - pymc.md
  - saving.md
  - mathematics.md
  - papers.md
  - calibration.md
  - speed.md
  - architecture.md
  - api.md
