# @package _global_
# A 3GPP street with beams from statistics, pilots and their overhead: +experiment=street --config-dir mine
defaults:
  - override /channel: umi
  - override /network: L16K12M32
  - override /csi: pilots

channel: {cache: drops}
csi: {coherence: 200}
blocks: 20
realizations: 40
