# Values under "published" are the paper's, most of them read off its plot. They are only drawn and compared.
title: Searches at L3K2M16
settings: network=L3K2M16
channels: [published, paper]
panels:
  - metric: sum_rate
    kind: lines
    x_label: (starts, passes)
    x: &effort
      (1,1): algo.inits=1 algo.iters=1
      (2,2): algo.inits=2 algo.iters=2
      (5,3): algo.inits=5 algo.iters=3
    series: &searches
      disjoint_linear_dl: algo=disjoint_linear_dl
      linear_ii_dl: algo=linear_ii_dl
      linear_ii_rate: algo=linear_ii_rate
      semilinear_ii_rate: algo=semilinear_ii_rate
      linear_iis_rate: algo=linear_iis_rate
    published:
      disjoint_linear_dl: [23.73, 23.73, 23.73]
      linear_ii_dl: [23.87, 24.02, 24.04]
      linear_ii_rate: [24.20, 24.31, 24.33]
      semilinear_ii_rate: [24.32, 24.35, 24.35]
      linear_iis_rate: [24.34, 24.35, 24.36]
  - {metric: time, kind: lines, x_label: "(starts, passes)", x: *effort, series: *searches}
