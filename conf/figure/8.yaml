title: Joint against disjoint design in large networks
remark: >-
  Only the order of the methods carries over. The run behind this figure is not public, but a generator of the authors'
  is. It starts user k near beam k and not at random, and it draws each link's distance, exponent and deviation once
  for a whole run, so one run scatters by several bit/s/Hz. Neither is run here.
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
      disjoint_linear_dl: [66.92, 90.81]
      linear_ii_rate: [93.13, 164.39]
    causes:
      - untried: The authors' generator draws the geometry once a run.
      - {series: [linear_ii_rate], untried: Its starts are not random.}
