title: Three paths, MMSE, at L3K2M8
remark: channel=published_multipath has the three paths as the authors' program scales them.
settings: >-
  network=L3K2M8 precoder=mmse algo.inits=1 algo.iters=1 task=train train.size=30000
  test.size=10000 model=forest model.params.n_estimators=200 model.gain=true model.bcc=none
channels: [published_multipath, multipath]
panels:
  - &rates
    metric: sum_rate
    x_label: K-factor
    x:
      10 dB: channel.k_factor_db=10
      6 dB: channel.k_factor_db=6
    series:
      forest: ""
      linear_ii_rate: task=simulate realizations=10000
    published:
      forest: [23.67, 23.97]
      linear_ii_rate: [23.69, 24.12]
  - {<<: *rates, metric: retention, series: {forest: ""}, published: {forest: [99.9, 99.4]}}  # the ratios of the above
  - <<: *rates
    metric: accuracy
    series: {forest: ""}
    published: {forest: [51, 48]}
    causes:
      - untried: The authors' program has other features, and scales the test set by its own statistics.
