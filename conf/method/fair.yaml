# User-centric clusters with local MMSE, whose vectors and powers are tuned together for the worst user's rate.
label: Fair
algo: refine
algo.bcc: none
precoder: l_mmse
power: fractional
clusters: {name: user_centric, aps: 4}
power_control: joint
