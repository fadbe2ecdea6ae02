name: forest
kind: forest
outputs: chain  # chain, independent, native
bcc: null       # as the teacher; none is the paper's unconstrained decoding
gain: false     # also see the strongest path's gain
params:         # for scikit-learn's RandomForestClassifier
  n_estimators: 100
  min_samples_leaf: 5
  min_samples_split: 10
  class_weight: balanced_subsample
grid_search: false
grid:
  min_samples_leaf: [1, 5, 20]
  max_features: [sqrt, 0.5]
