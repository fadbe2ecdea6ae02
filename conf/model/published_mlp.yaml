# The authors' MLP.
name: published_mlp
kind: published_mlp
outputs: chain  # chain, independent
bcc: null       # as the teacher; none is the paper's unconstrained decoding
gain: false     # also see the strongest path's gain
params:         # for scikit-learn's MLPClassifier
  hidden_layer_sizes: [14, 14]
  activation: tanh
  batch_size: 1000
  learning_rate_init: 0.01
  alpha: 1.0e-5
  beta_1: 0.6
  beta_2: 0.8
  epsilon: 1.0e-4
  early_stopping: true
  tol: 0.01
  n_iter_no_change: 20
grid_search: false
grid:
  hidden_layer_sizes: [[14, 14], [100, 100]]
