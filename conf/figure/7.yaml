title: Shutting off RF chains at L4K4M4
remark: >-
  The program behind this figure is not public. The paper's text turns chains off, which costs far more than its figure
  shows. The figure's values fit rf.rule=published, so the authors seem to have only muted streams, which saves no
  hardware. The column for the exponent fits neither rule, and stays unexplained.
settings: network=L4K4M4 algo=linear_ii_rate algo.inits=1 algo.iters=1
channels: [published, paper]
panels:
  - &rates
    metric: sum_rate
    x_label: What varies
    x:
      nothing: ""
      shadowing 4–6 dB: channel.shadowing_db=[4,6]
      distance 100–200 m: channel.distance_m=[100,200]
      exponent 2–4: channel.exponent=[2,4]
    series:
      all chains: rf=all
      smart: rf=smart
      naive, 2 chains: rf=naive rf.chains=2
    published:
      all chains: [29.91, 29.16, 26.03, 24.99]
      smart: [28.46, 27.98, 24.65, 23.09]
      naive, 2 chains: [23.35, 23.38, 20.44, 20.26]
    causes:
      - {series: [smart, "naive, 2 chains"], settings: rf.rule=published}
  - <<: *rates
    metric: chains_off
    published:
      smart: [31, 34, 30, 32]
      naive, 2 chains: [50, 50, 50, 50]
