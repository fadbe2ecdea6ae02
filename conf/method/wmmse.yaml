# The weighted MMSE iteration at a central unit, from the beams and the powers of local MMSE.
label: WMMSE
algo: refine
algo.bcc: none
precoder: wmmse
power: fractional
