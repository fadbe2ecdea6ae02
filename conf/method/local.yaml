# Every AP serves everyone, with local MMSE and fractional power.
label: Local MMSE
algo: refine
algo.bcc: none
precoder: mmse
power: fractional
