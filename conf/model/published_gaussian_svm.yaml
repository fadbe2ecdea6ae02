# The authors' Gaussian SVM, which has scikit-learn's defaults.
name: published_gaussian_svm
kind: published_gaussian_svm
outputs: chain  # chain, independent
bcc: null       # as the teacher; none is the paper's unconstrained decoding
gain: false     # also see the strongest path's gain
params:         # for scikit-learn's SVC
  C: 1.0
  gamma: scale
grid_search: false
grid:
  C: [1.0, 10.0]
