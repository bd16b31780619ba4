site_name: creditlake
site_description: The manual of creditlake, a scheduled credit-risk pipeline.
use_directory_urls: false  # The pages can then be opened from disk, without a web server.

theme:
  name: material
  font: false  # Use the reader's system fonts, so that no page makes an outside request.
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections

extra_css: [style.css]

nav:
  - Home: index.md
  - Getting started:
      - Tutorial: tutorial.md
      - Your own file: first_run.md
      - Examples: examples.md
      - Glossary: glossary.md
  - Data:
      - Sources: sources.md
      - Reading files: reading.md
      - Numbers, dates and categories: spellings.md
      - Company accounts: accounts.md
      - SEC and XBRL filings: filings.md
      - Macro data and ratings: macro.md
      - Quality gate: gate.md
      - Status and default: status.md
  - Models and risk:
      - Methods: methods.md
      - Models: models.md
      - The additive model: gam.md
      - The scorecard: scorecard.md
      - Models made elsewhere: external.md
      - Analysis of features, scores and loss: analysis.md
      - Calibration: calibration.md
      - Ratings: ratings.md
      - Horizons, loss and capital: risk.md
  - Daily use:
      - Monitoring: monitoring.md
      - BI tools: bi.md
      - Operations: operations.md
  - Reference:
      - Commands: commands.md
      - Configuration: configuration.md
      - Published tables: tables.md
      - Python: python.md
      - Bibliography: bibliography.md
      - Changelog: changelog.md
  - Development:
      - Architecture: architecture.md
      - Contributing: contributing.md

# `mkdocs build --strict` turns each of these warnings into an error.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.snippets:
      check_paths: true
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            annotations_path: source
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
