title: Shutting off RF chains at L4K4M4
remark: >-
  Expected to differ. The program behind this figure is not public. Here an AP's leakage to the users that it
  does not serve counts as interference.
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
      all chains: [30, 29, 26, 25]
      smart: [28.5, null, null, null]            # 5% below all chains
      naive, 2 chains: [23.4, null, null, null]  # 22% below
  - <<: *rates
    metric: chains_off
    published:
      smart: [31, null, null, null]
      naive, 2 chains: [50, 50, 50, 50]
