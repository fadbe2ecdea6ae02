name: gaussian_svm
kind: gaussian_svm
outputs: chain  # chain, independent
bcc: null       # as the teacher; none is the paper's unconstrained decoding
gain: false     # also see the strongest path's gain
params:         # for scikit-learn's SVC
  C: 1.0
  gamma: scale
grid_search: false
grid:
  C: [1.0, 10.0]
  gamma: [scale, 0.3]
