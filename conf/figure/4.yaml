# Values under "published" are the paper's, most of them read off its plot. They are only drawn and compared.
title: Searches at L3K2M8
settings: network=L3K2M8
channels: [published, paper]
panels:
  - metric: sum_rate
    kind: lines
    x_label: (starts, passes)
    x: &effort
      (1,1): algo.inits=1 algo.iters=1
      (1,3): algo.inits=1 algo.iters=3
      (2,2): algo.inits=2 algo.iters=2
      (3,2): algo.inits=3 algo.iters=2
      (5,2): algo.inits=5 algo.iters=2
    series: &searches
      disjoint_linear_dl: algo=disjoint_linear_dl
      linear_ii_dl: algo=linear_ii_dl
      linear_ii_rate: algo=linear_ii_rate
      semilinear_ii_rate: algo=semilinear_ii_rate
      linear_iis_rate: algo=linear_iis_rate
    published:
      disjoint_linear_dl: [21.162, 21.162, 21.162, 21.162, 21.162]
      linear_ii_dl: [21.47, 21.69, 21.75, 21.77, 21.79]
      linear_ii_rate: [21.73, 21.91, 21.99, 22.02, 22.05]
      semilinear_ii_rate: [22.05, 22.05, 22.05, 22.05, 22.05]
      linear_iis_rate: [22.00, 22.06, 22.07, 22.07, 22.08]
  - {metric: time, kind: lines, x_label: "(starts, passes)", x: *effort, series: *searches}
