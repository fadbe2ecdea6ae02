# An RF chain for each antenna, and L-MMSE at each AP.
label: Digital, local
rf: digital
precoder: l_mmse
power: fractional
