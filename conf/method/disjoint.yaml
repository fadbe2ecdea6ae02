# The paper's benchmark: beams first, precoders last.
label: Disjoint
algo: disjoint_linear_dl
precoder: zf
