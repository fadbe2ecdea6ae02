# One GPU a job: -m hydra/launcher=slurm_gpu hydra.launcher.partition=NAME
defaults:
  - submitit_slurm

gres: gpu:1
cpus_per_task: 4
mem_gb: 16
timeout_min: 240
max_num_timeout: 3  # A job that runs out of time is queued again, and goes on from its saved batches.
array_parallelism: 32
