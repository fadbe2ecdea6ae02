# The authors' linear SVM, which is one against one.
name: published_linear_svm
kind: published_linear_svm
outputs: chain  # chain, independent
bcc: null       # as the teacher; none is the paper's unconstrained decoding
gain: false     # also see the strongest path's gain
params:         # for scikit-learn's SVC
  kernel: linear
  C: 0.01
grid_search: false
grid:
  C: [0.01, 1.0]
