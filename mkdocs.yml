# Zensical reads this.
site_name: napari-isf
use_directory_urls: false
theme:
  font: false
  features: [navigation.sections, content.code.copy]
markdown_extensions:
  - tables
  - pymdownx.superfences
  - toc:
      permalink: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            docstring_options:
              warn_missing_types: false
            heading_level: 3
            show_root_heading: true
            show_source: false
            merge_init_into_class: true
            separate_signature: true
            members_order: source
nav:
  - Home: index.md
  - Tutorials:
      - tutorials/brain.md
      - tutorials/patella.md
      - tutorials/nuclei.md
      - tutorials/study.md
  - How-to:
      - how-to/install.md
      - how-to/settings.md
      - how-to/explore.md
      - how-to/labelling.md
      - how-to/studies.md
      - how-to/scripting.md
      - how-to/large-volumes.md
  - Reference:
      - reference/files.md
      - reference/masks.md
      - reference/formats.md
      - reference/api.md
      - reference/accuracy.md
      - reference/speed.md
  - Explanation:
      - explanation/method.md
      - explanation/classifier.md
      - explanation/labeller.md
      - explanation/finder.md
      - explanation/design.md
