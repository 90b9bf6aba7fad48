site_name: usfri
site_description: Ultrasound archives, and flow, microbubbles and reflectors straight from them
site_dir: build/docs
use_directory_urls: false # so that the pages also open from the disk
exclude_docs: |
  *.py
  __pycache__/
theme:
  name: readthedocs
  highlightjs: false
extra_css: [manual.css]

nav:
  - index.md
  - tutorial.md
  - glossary.md
  - Using it:
      - commands.md
      - archiving.md
      - keeping.md
      - doppler.md
      - tracking.md
      - doubts.md
      - viewer.md
      - comparison.md
      - formats.md
      - descriptions.md
      - phantoms.md
      - evaluation.md
  - How it works:
      - calibration.md
      - method.md
      - archive.md
      - streams.md
      - paper.md
      - performance.md
      - architecture.md
      - recordings.md
  - Python:
      - reference.md
      - library.md

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            heading_level: 2
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_signature_annotations: true
            separate_signature: true
            merge_init_into_class: true
            filters: ["!^_"]
