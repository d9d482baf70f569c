# `make docs` builds the site into out/site. It needs no network, to build or to read.
site_name: pp_resilience
site_description: Typhoon risk, resilience planning and AC checking for pandapower grids
site_dir: out/site
use_directory_urls: false
exclude_docs: hooks.py
hooks: [docs/hooks.py]

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            show_root_heading: true
            show_root_full_path: false
            separate_signature: true
            show_source: false
            extensions: [docs/hooks.py:DefaultValues]

markdown_extensions:
  - tables
  - toc: {permalink: true}
  - pymdownx.superfences
  - pymdownx.highlight
  - pymdownx.arithmatex: {generic: true}

extra_css: [site.css]
extra_javascript: [assets/tex-svg-full.js]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Start here: index.md
  - Evidence: evidence.md
  - Commands: commands.md
  - The report: report.md
  - Your data:
      - Grid: grid.md
      - Files: files.md
      - Geodata: gis.md
      - Tracks: tracks.md
      - Forecasts: forecasts.md
  - Risk:
      - Wind: hazard.md
      - Fragility: fragility.md
      - Assessment: assessment.md
      - Restoration: restoration.md
  - Plans:
      - Protection: protection.md
      - Commitment: commitment.md
      - Hardening: hardening.md
      - Expansion: expansion.md
      - Security region: security-region.md
      - Maintenance: maintenance.md
      - Maintenance before a storm: storm-maintenance.md
      - AC check: ac-check.md
      - AC repair: ac-repair.md
      - Planning with AC in mind: ac-planning.md
  - Reference:
      - Interface: interface.md
      - Functions: reference/functions.md
      - Classes: reference/classes.md
      - Saved format: saved-format.md
      - Upgrading: upgrading.md
      - Performance: performance.md
  - Beside the papers:
      - Hardening: published/hardening.md
      - Expansion: published/expansion.md
      - Security region: published/security-region.md
      - Maintenance: published/maintenance.md
      - Maintenance before a storm: published/storm-maintenance.md
  - For contributors:
      - Contributing: contributing.md
      - Contingency engine: contingency-engine.md
      - Heuristics: heuristics.md
