# Zensical's settings. `python docs/tools/manual.py` prepares the pages in build/manual and builds the site.
site_name: quakelazy
site_description: Make and test earthquake forecasts in Python
docs_dir: build/manual
use_directory_urls: false
extra_css: [tools/site.css]

nav:
  - Start: [index.md, tutorial.md, Notebook: notebook.md, choosing.md, gallery.md]
  - How to:
      - Forecast and test: [testing.md, long-term.md, aftershocks.md, short-term.md, catalog-forecasts.md, strain-and-slip.md]
      - Prepare a catalog: [download.md, completeness.md, preparing.md, cubes.md]
      - Go further: [experiments.md, quadtrees.md, clusters.md, pycsep.md]
  - Explanations:
      - Methods: [models.md, etas.md, methods.md, verdicts.md]
      - Evidence: [validation.md, reproductions.md, benchmarks.md]
      - architecture.md
  - Reference:
      - glossary.md
      - papers.md
      - conventions.md
      - catalogs.md
      - formats.md
      - api.md
      - Every call:
          - reference/grid.md
          - reference/catalog.md
          - reference/cube.md
          - reference/forecast.md
          - reference/models.md
          - reference/evaluation.md
          - reference/verdicts.md
          - reference/plot.md
          - reference/experiment.md
          - reference/errors.md

theme:
  font: false # a web font would be fetched from another host
  features: [content.code.copy, navigation.footer, navigation.sections, navigation.tabs, search.highlight]

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false
            extensions: [docs/tools/choices.py]
            filters: ["!^_"]
            line_length: 88
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_root_full_path: false
            show_root_heading: true
            show_source: false
