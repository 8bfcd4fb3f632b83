site_name: noisyqn
site_description: Quasi-Newton methods for minimising when gradients are noisy
site_dir: build/manual
use_directory_urls: false # so that the pages also open straight from the disk

# index.md, source/ and reference/ are made by scripts/manual/pages.py.
nav:
  - Start: index.md
  - Walk-throughs:
      - From a gradient to an answer: walkthrough-gradient.md
      - From a rule to a report: walkthrough-rule.md
      - Example scripts: source/examples.md
  - Guides to minimising:
      - Your own gradient: minimize.md
      - Constraints and L1: constraints.md
      - Many workers or few calls: batches.md
      - Parameters and executors: parameters.md
      - Other frameworks: frameworks.md
  - Guides to studying methods:
      - Methods and simulations: methods.md
      - Your own direction rule: rules.md
      - Verifying a method: verify.md
      - Studies and clusters: studies.md
      - Problems: problems.md
      - Solvers: solvers.md
      - Quasi-Newton baselines: baselines.md
      - Reading files: files.md
  - Theory and results:
      - How minimize works: minimize-method.md
      - The rules of minimize: minimize-rules.md
      - How minimize scores: minimize-scores.md
      - The paper's mathematics: mathematics.md
      - The subproblem: subproblem.md
      - The paper's study: paper.md
      - The paper against its related work: cited.md
      - Performance: performance.md
  - Reference:
      - Names, commands and extras: api.md
      - Docstrings:
          - nq: reference/nq.md
          - nq.problems: reference/problems.md
          - nq.noise: reference/noise.md
          - nq.study: reference/study.md
          - nq.verification: reference/verification.md
          - nq.csa: reference/csa.md
          - noisyqn.integrations: reference/integrations.md
      - The format of a study: store.md
      - The format of a checkpoint: checkpoints.md
      - Architecture: architecture.md

not_in_nav: /source/

# With --strict, each of these fails the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # the default is fetched from the network
  features: [content.code.copy, navigation.footer, navigation.sections, toc.integrate]
  palette:
    primary: blue grey
    accent: blue

extra:
  generator: false

extra_css: [manual.css]

hooks: [scripts/manual/pages.py]
watch: [README.md, bindings, examples]

markdown_extensions:
  - def_list
  - pymdownx.betterem:
      smart_enable: all # the star of f* starts no emphasis
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } } # as on GitHub

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [bindings, .]
          options:
            extensions: [scripts/manual/docstrings.py]
            docstring_style: null
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
