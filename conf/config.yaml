# docs/settings.md explains every setting. In a group's file, `kind` outlives a preset that builds on it and renames it.
defaults:
  - _self_
  - network: L3K2M8
  - channel: paper
  - algo: linear_ii_rate
  - rf: all
  - csi: perfect
  - model: forest
  - override hydra/help: cfbeam
  - override hydra/job_logging: quiet

task: simulate      # simulate, train, reproduce, report
precoder: zf        # zf, mmse, mrt, cooperative
engine: fast        # fast, tensor, direct
realizations: null  # the network's own count, or the file's
seed: 0
subcarriers: 1      # of drawn channels
phase_error_deg: 0.0

algo:
  inits: 2
  iters: 2
  bcc: full                # full, init, none
  max_candidates: 1000000  # semilinear, semicentralized and exhaustive searches
  tolerance: 1.0e-3        # refine
  model: null              # learned
  function: null           # custom

rf:
  chains: 2     # naive, pooled
  offset: -1.0  # smart
  rule: text    # text, published

csi:
  power_dbm: 23.0
  length: null       # K
  coherence: null    # the symbols of a block
  estimator: sparse  # sparse, ls

cooperative:
  power: stream        # stream, ap
  objective: sum_rate  # sum_rate, proportional, max_min
  robust: true

radio:
  tx_power_dbm: null     # 43, or the deployment's own
  bandwidth_hz: null     # 850e6, likewise
  carrier_hz: 28.0e+9
  noise_dbm_per_hz: -174.0
  noise_figure_db: null  # 0, likewise

codebook:
  rows: 1          # of a planar array
  first: null      # horizontal, vertical: how its antennas are numbered; by default as channel.format does
  oversampling: 1
  polarizations: 1
  path: null       # a matrix [antennas, beams] in place of the DFT
  variable: null

device: auto      # auto, cpu, cuda, cuda:1
batch_size: null  # from a memory budget
threads: null     # this job's share of the cores
shard: 0
shards: 1

save_channels: false
save_precoders: false
save_mat: false
overwrite: false

# task=train
train:
  size: null
test:
  size: null

# task=reproduce
figures: [4, 5, 6, 7, 8, 9, 10, 11]
quick: false

# task=report
path: null

hydra:
  job:
    name: cfbeam
    chdir: false
  output_subdir: null  # settings.json records the settings, and a refused run must leave a folder as it was.
  run:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S.%f}
  sweep:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S.%f}-sweep
    subdir: ${hydra.job.num}
