site_name: unmix
site_description: "Sparse hyperspectral unmixing: from a reflectance cube to maps of materials"
site_dir: build/site
use_directory_urls: false  # so that the pages also open from a folder, without a server
hooks: [docs/site/hooks.py]
exclude_docs: /site/
watch: [README.md, CONTRIBUTING.md, libraries/README.md, unmix]

nav:
  - Home: index.md
  - Start:
      - demo.md
      - first-scene.md
      - names.md
  - Other jobs:
      - jobs/composition.md
      - jobs/samples.md
      - jobs/powders.md
      - jobs/endmembers.md
  - Guide:
      - cubes.md
      - inputs/masks.md
      - inputs/sensors.md
      - inputs/cloud.md
      - libraries.md
      - methods.md
      - accuracy.md
      - clusters.md
      - gis.md
      - api.md
  - Look up:
      - outputs.md
      - lookup/glossary.md
      - lookup/reference.md
      - The bundled library: bundled-library.md
      - benchmarks.md
      - papers.md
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
            merge_init_into_class: true
            separate_signature: true
            show_if_no_docstring: true
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
