title: Learned beam selection at L3K2M8
remark: >-
  The SVMs and the MLP have the authors' parameters. Models decode without BCC, as in the paper, unless marked. The
  teacher is linear_ii_rate (2,2) unless another is named; the paper's "DL" teacher seems to be disjoint_linear_dl.
settings: network=L3K2M8 task=train train.size=30000 test.size=10000 model.bcc=none
channels: [published, paper]
panels:
  - metric: sum_rate
    x:
      linear SVM: model=published_linear_svm
      Gaussian SVM: model=published_gaussian_svm
      MLP: model=published_mlp
      forest, DL teacher: algo=disjoint_linear_dl
      forest, (1,1) teacher: algo.inits=1 algo.iters=1
      forest: ""
      forest, IIS teacher: algo=linear_iis_rate
      teacher: task=simulate realizations=10000
      geometry: task=simulate realizations=10000 algo=geometry
    published:
      cfbeam: [8.17, 12.85, 19.36, 20.97, 21.69, 21.77, 21.80, 21.95, null]
    causes: &features
      - x: [linear SVM, Gaussian SVM, MLP, forest, "forest, no chain"]
        untried: >-
          The authors' program has other features, chains on raw beam numbers, scales the test set by its own
          statistics, and leaves out 12% of the forest's cases.
  - metric: accuracy
    x:
      linear SVM: model=published_linear_svm
      Gaussian SVM: model=published_gaussian_svm
      MLP: model=published_mlp
      forest: ""
    published:
      cfbeam: [22, 26, 46, 56]
    causes: *features
  - metric: retention
    x:
      forest, no chain: model.outputs=independent
      forest: ""
      forest with BCC: model.bcc=full
    published:
      cfbeam: [63, 99.2, null]  # 99.2% is 21.77 of 21.95
    causes: *features
