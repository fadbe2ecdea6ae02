title: Learned beam selection at L3K2M8
remark: >-
  The authors left 12% of the forest's test cases out; here none is. Models decode without BCC, as in the paper,
  unless marked. The teacher is linear_ii_rate (2,2) unless another is named.
settings: network=L3K2M8 task=train train.size=30000 test.size=10000 model.bcc=none
channels: [published, paper]
panels:
  - metric: sum_rate
    x:
      linear SVM: model=linear_svm
      Gaussian SVM: model=gaussian_svm
      MLP: model=mlp
      forest, DL teacher: algo=linear_ii_dl
      forest, (1,1) teacher: algo.inits=1 algo.iters=1
      forest: ""
      forest, IIS teacher: algo=linear_iis_rate
      teacher: task=simulate realizations=10000
      geometry: task=simulate realizations=10000 algo=geometry
    published:
      cfbeam: [8.17, 12.85, 19.36, 20.97, 21.69, 21.77, 21.80, 21.95, null]
  - metric: accuracy
    x:
      linear SVM: model=linear_svm
      Gaussian SVM: model=gaussian_svm
      MLP: model=mlp
      forest: ""
    published:
      cfbeam: [22, 26, 46, 56]
  - metric: retention
    x:
      forest, no chain: model.outputs=independent
      forest: ""
      forest with BCC: model.bcc=full
    published:
      cfbeam: [63, 99.2, null]  # 99.2% is 21.77 of 21.95
