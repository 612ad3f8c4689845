site_name: cfjax
site_description: Differentiable filtering on JAX, and circadian phase from wearable records
site_dir: build/site
exclude_docs: /site/*.py
hooks: [docs/site/pages.py, docs/site/equations.py, docs/site/inline_code.py]
watch: [cfjax, notebooks, README.md]

# docs/site/pages.py makes the home page, the notebooks and the reference, and adds them here.
nav:
  - Home: index.md
  - Analyse a recording:
      - commands.md
      - devices.md
      - reading.md
      - study.md
      - cohorts.md
  - Ask other questions:
      - plan.md
      - shift.md
      - period.md
      - glucose.md
      - pathspace.md
  - Judge the estimates:
      - method.md
      - accuracy.md
      - speed.md
  - Build a model:
      - library.md
      - filters.md
      - sampling.md
      - drug_trial.md
      - trend.md
      - epidemic.md
      - own_filter.md
      - evidence.md
  - Contribute:
      - architecture.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # the fonts would come from the network
  features: [content.code.copy, navigation.footer, search.highlight, toc.follow]
  palette:
    primary: blue grey

extra:
  generator: false
  # Without this, the offline plugin fetches a script of the same name from the network.
  polyfills: [site/iframe-worker.js]
extra_css: [site/style.css]

markdown_extensions:
  - admonition
  - pymdownx.arithmatex:
      generic: true
      inline_syntax: [dollar]
      block_syntax: [dollar]
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search:
      separator: '[\s\-_.,:()]+'
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false
              returns_multiple_items: false
              returns_named_value: false
            extensions: [docs/site/constructors.py, docs/site/overrides.py]
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_root_heading: true
            show_source: false
            show_symbol_type_heading: true
