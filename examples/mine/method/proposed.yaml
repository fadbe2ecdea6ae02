label: Proposed
algo: {name: refine, bcc: none, score: l_mmse}
clusters: {name: user_centric, aps: 4}
power: fractional
precoder: mine.precoder
