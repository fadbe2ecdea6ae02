title: The forest's accuracy against training size and trees
settings: network=L3K2M8 task=train model=forest test.size=10000 model.bcc=none
channels: [published, paper]
panels:
  - metric: accuracy
    kind: lines
    x_label: Trees
    x:
      "100": model.params.n_estimators=100
      "200": model.params.n_estimators=200
    series:
      30,000 training realizations: train.size=30000
      39,000 training realizations: train.size=39000
    published:
      30,000 training realizations: [53.9, 54.3]
      39,000 training realizations: [57.2, 57.8]
