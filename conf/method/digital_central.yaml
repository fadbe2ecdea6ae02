# An RF chain for each antenna, and P-MMSE at a central unit.
label: Digital, central
rf: digital
precoder: p_mmse
clusters: {name: user_centric, aps: 4}
