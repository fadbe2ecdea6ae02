name: mlp
kind: mlp
outputs: chain  # chain, independent
bcc: null       # as the teacher; none is the paper's unconstrained decoding
gain: false     # also see the strongest path's gain
params:         # for scikit-learn's MLPClassifier
  hidden_layer_sizes: [100, 100]
  learning_rate_init: 0.003
  max_iter: 40
grid_search: false
grid:
  hidden_layer_sizes: [[100], [100, 100]]
  alpha: [0.0001, 0.01]
