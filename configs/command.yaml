# What the commands share. Hydra keeps no files of its own, and leaves the working directory alone.
defaults:
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none
  - _self_

overwrite: false  # whether a result in `out` may be replaced

hydra:
  run:
    dir: .
  sweep:
    dir: ${out}
    subdir: ${hydra.job.num}
  output_subdir: null
  callbacks:
    table:
      _target_: dsr.hydra_main.SweepTable
  help:
    template: |
      Usage: python -m dsr.${hydra.job.config_name} [-m] [GROUP=CHOICE ...] [KEY=VALUE ...]
      With -m, values separated by commas are swept.

      == Groups ==
      $APP_CONFIG_GROUPS

      == Keys, with their values now ==
      $CONFIG
