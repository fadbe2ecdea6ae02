title: The forest's accuracy against training size and trees
remark: >-
  The authors' program scales the test set by its own mean and range, and not by the training set's, which costs a
  forest several points of accuracy. That is not run here.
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
    causes:
      - untried: The authors' program scales the test set by its own statistics.
