# Local MMSE and fractional power, with one AP for each user.
label: Small cells
algo: refine
algo.bcc: none
precoder: mmse
power: fractional
clusters: {name: user_centric, aps: 1}
