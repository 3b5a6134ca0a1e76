site_name: napari-restore
strict: true
theme: readthedocs
hooks: [docs/pages.py]
exclude_docs: "*.py"
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            docstring_options: {warn_missing_types: false}
            show_source: false
            show_root_heading: true
nav:
  - index.md
  - Tutorials: [microscopy.md, radiography.md]
  - Using it: [choosing.md, optics.md, blind.md, series-and-stripes.md, scripting.md, files.md, large-data.md, limits.md]
  - How it works: [models.md, networks.md, benchmarks.md, architecture.md]
  - reference.md
