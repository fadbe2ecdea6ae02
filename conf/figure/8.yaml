title: Joint against disjoint design in large networks
remark: The channel generator behind this figure is not public, so expect the order and not the values.
settings: algo.inits=1 algo.iters=1
channels: [published_wide, wide]
panels:
  - metric: sum_rate
    x_label: Network
    x:
      L25K20M32: network=L25K20M32
      L30K25M64: network=L30K25M64
    series:
      disjoint_linear_dl: algo=disjoint_linear_dl
      linear_ii_rate: algo=linear_ii_rate
    published:
      disjoint_linear_dl: [67, 91]
      linear_ii_rate: [93, 164]
