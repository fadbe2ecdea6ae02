name: linear_svm
kind: linear_svm
outputs: chain  # chain, independent
bcc: null       # as the teacher; none is the paper's unconstrained decoding
gain: false     # also see the strongest path's gain
params:         # for scikit-learn's LinearSVC
  C: 1.0
grid_search: false
grid:
  C: [0.01, 1.0, 100.0]
