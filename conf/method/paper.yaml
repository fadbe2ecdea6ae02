# The paper's joint search.
label: Paper
algo: linear_ii_rate
precoder: zf
