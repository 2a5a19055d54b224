site_name: pyomo_mlfp
docs_dir: ../docs
site_dir: ../site
theme:
  name: readthedocs
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [..]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            merge_init_into_class: true
            filters: ["!^_"]
nav:
  - index.md
  - Models:
      - embedding.md
      - networks.md
      - models.md
      - full-space.md
      - other-tools.md
  - Solving:
      - solvers.md
      - global.md
      - flowsheets.md
      - feasible-path.md
      - method.md
  - Black boxes:
      - black-boxes.md
      - journals.md
      - refinement.md
  - Data:
      - data.md
      - formats.md
      - plots.md
  - Benchmarks:
      - benchmarks/speed.md
      - benchmarks/solver.md
      - benchmarks/flowsheets.md
      - benchmarks/global.md
      - benchmarks/black-box.md
      - benchmarks/training.md
      - paper.md
  - troubleshooting.md
  - design.md
  - reference.md
