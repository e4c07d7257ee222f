site_name: unmix
site_description: "Sparse hyperspectral unmixing: from a reflectance cube to maps of materials"
site_dir: build/site
use_directory_urls: false  # so that the pages also open from a folder, without a server
hooks: [docs/site/hooks.py]
exclude_docs: /site/
watch: [README.md, CONTRIBUTING.md, libraries/README.md, unmix]

nav:
  - Home: index.md
  - Jobs:
      - jobs/scene.md
      - jobs/drill-holes.md
      - jobs/samples.md
      - jobs/composition.md
      - jobs/powders.md
      - jobs/mosaics.md
      - jobs/endmembers.md
  - Judge a result:
      - names.md
      - accuracy.md
      - lookup/glossary.md
  - Inputs:
      - cubes.md
      - inputs/masks.md
      - inputs/sensors.md
      - inputs/cloud.md
      - libraries.md
      - The bundled library: bundled-library.md
  - Reference:
      - outputs.md
      - methods.md
      - clusters.md
      - api.md
      - lookup/reference.md
      - benchmarks.md
      - papers.md
      - upgrading.md
  - Develop:
      - contributing.md
      - architecture.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # web fonts would be fetched from another host
  icon:
    logo: material/layers-triple
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    primary: blue grey

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      # GitHub's anchors, so that a link to a heading works in the repository too.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: public  # the names in __all__
            members_order: __all__
            line_length: 88  # ruff wraps the signatures
            merge_init_into_class: true
            separate_signature: true
            show_if_no_docstring: true
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
