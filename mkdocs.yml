site_name: fastica
site_description: Fast incremental capacity analysis (dQ/dV) of battery cycling records
strict: true
# So that the built pages also open from a folder, without a server.
use_directory_urls: false
exclude_docs: "*.py"
hooks: [docs/generate_reference.py]

# The hook adds the reference: a page for each public name, and the command's options.
nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Guide:
      - input-files.md
      - folders.md
      - results.md
      - cycles.md
      - methods.md
      - peaks.md
      - field-data.md
      - archives.md
      - data-lakes.md
      - health.md
      - degradation-modes.md
      - fleets.md
      - plots.md
      - moving-from-a-peer.md
      - performance.md
  - glossary.md
  - Contributing: [architecture.md, test-data.md]

validation:
  nav: { omitted_files: warn }
  links: { anchors: warn, unrecognized_links: warn }

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.prune]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            docstring_style: numpy
            docstring_options: { warn_missing_types: false }
            docstring_section_style: list
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_toc_entry: false
            show_source: false
