site_name: sqec_jax
site_dir: build/site
strict: true
# The pages open from a folder, and load nothing from a network.
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - pymdownx.superfences
  - pymdownx.highlight: { noclasses: true }
  - toc: { permalink: true }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            filters: ["!^_"]
nav:
  - Tutorial: index.md
  - Tasks:
      - Describe a machine: scenarios.md
      - Use measured times: timings.md
      - Fit a profile: profiles.md
      - Size a free-running machine: free-running.md
      - Model decoder architectures: architectures.md
      - Run a program: programs.md
      - Schedule decoders and factories: scheduling.md
      - Import a circuit: circuits.md
      - Import a workload: workloads.md
      - Find the chance of failure: failure.md
      - Estimate an algorithm: estimates.md
      - Add jitter and faults: effects.md
      - Read a result: results.md
      - Sweep over designs: sweeps.md
      - Screen with fluid models: fluid.md
      - Take gradients: gradients.md
      - Use cores and devices: devices.md
      - Upgrade: upgrading.md
  - The model:
      - Rules: model.md
      - Modes: modes.md
      - The fluid model: fluid-model.md
      - Limits: limits.md
      - Benchmarks: benchmarks.md
      - Comparisons: comparisons.md
  - Reference: reference.md
  - The code: code.md
