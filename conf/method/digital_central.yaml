# An RF chain for each antenna, and P-MMSE at a central unit.
label: Digital, central
rf: digital
precoder: p_mmse
clusters: user_centric
