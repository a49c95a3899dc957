site_name: mixframe
theme:
  name: readthedocs
  highlightjs: false
nav:
  - index.md
  - analyses.md
  - getting-started.md
  - auto.md
  - tables.md
  - families.md
  - covariates.md
  - comparing.md
  - clusters.md
  - plots.md
  - data.md
  - labels-and-weights.md
  - saving.md
  - large-data.md
  - adding-a-family.md
  - customising.md
  - migrating.md
  - mathematics.md
  - paper.md
  - performance.md
  - contributing.md
  - reference.md
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            heading_level: 3
            members_order: source
            show_bases: false
            show_root_heading: true
            show_source: false
