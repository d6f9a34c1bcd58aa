site_name: jaxfilt
strict: true
exclude_docs: manual/
hooks: [docs/manual/site.py]
validation: { omitted_files: warn, anchors: warn, unrecognized_links: warn }
theme: { name: material, font: false }

markdown_extensions:
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } } # the anchors that GitHub makes

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            show_signature_annotations: true

nav:
  - Getting started: [index.md, app.md, tutorial.md, glossary.md]
  - How to do a job:
      - sizing.md
      - measurements.md
      - optimisation.md
      - inverse.md
      - sweeps.md
      - region.md
      - sensitivity.md
      - python.md
      - laws.md
      - clusters.md
  - Reference: [study.md, names.md, commands.md, report.md, results.md, reference.md, physics.md]
  - Background: [models.md, validation.md, performance.md]
  - Contributing: [CONTRIBUTING.md, architecture.md, optimize-walkthrough.md]
