# Each setting is declared in the code, beside what reads it; docs/settings.md lists them, and --cfg job prints them.
defaults:
  - declared
  - network: L3K2M8
  - channel: paper
  - algo: linear_ii_rate
  - clusters: all
  - power: equal
  - rf: all
  - csi: perfect
  - model: forest
  - method: null
  - _self_
  - override hydra/help: cfbeam
  - override hydra/job_logging: quiet

hydra:
  job:
    name: cfbeam
    chdir: false
  hydra_logging:
    root: {level: WARNING}  # A sweep prints its own progress.
  output_subdir: null  # settings.json records the settings, and a refused run must leave a folder as it was.
  run:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S.%f}
  sweep:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S.%f}-sweep
    subdir: ${hydra.job.num}
