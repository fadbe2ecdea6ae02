# This project's own: all APs' precoders and powers, optimized together.
label: Cooperative
algo: refine
precoder: cooperative
cooperative.power: ap
