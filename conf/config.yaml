# docs/settings.md explains every setting.
defaults:
  - _self_
  - network: L3K2M8
  - channel: paper
  - algo: linear_ii_rate
  - rf: all
  - model: forest
  - override hydra/help: cfbeam
  - override hydra/job_logging: quiet

task: simulate      # simulate, train, reproduce, report
precoder: zf        # zf, mmse, mrt, cooperative
engine: fast        # fast, tensor, direct
realizations: null  # the network's own count, or the file's
seed: 0

algo:
  inits: 2
  iters: 2
  bcc: full                # full, init, none
  max_candidates: 1000000  # semilinear, semicentralized and exhaustive searches
  tolerance: 1.0e-3        # refine
  model: null              # learned

rf:
  chains: 2     # naive, pooled
  offset: -1.0  # smart

radio:
  tx_power_dbm: 43.0
  bandwidth_hz: 850.0e+6
  carrier_hz: 28.0e+9
  noise_dbm_per_hz: -174.0
  noise_figure_db: 0.0

codebook:
  rows: 1          # of a planar array
  first: null      # horizontal, vertical: how its antennas are numbered; by default as channel.format does
  oversampling: 1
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
