site_name: acpgnn
site_dir: build/site
use_directory_urls: false  # so that it can be read without a server
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from the internet
hooks: [docs/site.py]
exclude_docs: site.py
markdown_extensions: [pymdownx.superfences]
validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            members_order: alphabetical
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_toc_entry: false
            show_source: false
nav:
  - Home: index.md
  - Solving: [solving.md, libraries.md, proofs.md, formats.md]
  - Research: [tutorial.md, environment.md, policies.md, extending.md, training.md, evaluation.md, wandb.md]
  - How it works: [methods.md, blocks.md, priced.md, gpu.md, auto.md, operators.md, network.md, model-card.md, architecture.md]
  - Reference: [results.md, api.md, glossary.md]
