# Local MMSE and fractional power, with four APs for each user.
label: User-centric
algo: refine
algo.bcc: none
precoder: mmse
power: fractional
clusters: {name: user_centric, aps: 4}
