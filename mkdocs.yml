# The manual as a site: `mkdocs serve`. docs/tools/pages.py adds the home page, the reference and the navigation.
site_name: quakelazy
site_description: Make and test earthquake forecasts in Python
use_directory_urls: false
strict: true
exclude_docs: tools/*.py*
hooks: [docs/tools/pages.py]
watch: [README.md, examples, quakelazy]
extra_css: [tools/site.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # a web font would be fetched from another host
  palette:
    primary: blue grey
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight, search.suggest]

markdown_extensions:
  - admonition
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
