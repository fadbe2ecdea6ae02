# This project's own: chains, links, precoders and powers, chosen together for the most sum-rate less energy.price·watts.
label: Efficient
algo: efficient
precoder: cooperative
cooperative.power: ap
rf: {name: pooled, chains: 8}
