# Zensical's settings. build.py gives them to it, beside the pages.
site_name: jaxsurv
site_description: Likelihood inference on censored data, from one log-density.
use_directory_urls: false

theme:
  variant: classic
  font: false
  palette:
    - media: "(prefers-color-scheme: light)"
      primary: teal
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      primary: teal
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
extra_css: [site.css]

validation:
  invalid_links: true
  invalid_link_anchors: true

markdown_extensions:
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.highlight:
      pygments_lang_class: true
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_section_style: list
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            merge_init_into_class: false
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

nav:
  - Start:
      - Overview: index.md
      - tutorial.md
      - examples.md
      - Coming from other tools: migrating.md
  - Data and families:
      - data.md
      - families.md
      - catalogue.md
      - formulas.md
      - special.md
      - thresholds.md
      - counts.md
      - amounts.md
      - quadrature.md
  - Models:
      - fitting.md
      - regression.md
      - clusters.md
      - multistate.md
      - models.md
  - Inference:
      - inference.md
      - bootstrap.md
      - small-samples.md
      - simulation.md
      - nonparametric.md
  - Working with results:
      - plots.md
      - saving.md
      - command.md
      - jax.md
      - speed.md
  - Background:
      - references.md
      - file-format.md
      - internals.md
  - Reference:  # build.py adds a page for each row of the table in api.md
      - All names: api.md
