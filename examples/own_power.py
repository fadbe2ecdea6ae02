"""A small neural network as a power rule: `python own_power.py` trains it, and saves `own_power.pt`.

Run it in this folder. It then meets the fractional rule, whose exponent is swept, on drops that it has not seen:

    python -m cfbeam -m method=user_centric,learned_power power.exponent=0,0.5,1 --config-dir mine channel=rayleigh channel.area_m=300 network=L12K8M8 blocks=20 csi=pilots csi.coherence=200 realizations=100
"""  # noqa: E501

import torch

import cfbeam


def new_network() -> torch.nn.Module:
    """From four features of a link to its score. All links share the weights, so it fits any network."""
    layers = [torch.nn.Linear(4, 32), torch.nn.SiLU(), torch.nn.Linear(32, 32), torch.nn.SiLU(), torch.nn.Linear(32, 1)]
    return torch.nn.Sequential(*layers).double()


def allocate(network: torch.nn.Module, channels: cfbeam.Channels, serves: torch.Tensor) -> torch.Tensor:
    """Powers [N, L, K]. Each AP shares its power among its users by their scores, and may keep some of it back."""
    whole = channels.stream_snr.sum(-1, keepdim=True)
    snr = channels.mean_gain() * whole
    of_user, of_ap = snr.sum(1, keepdim=True).expand_as(snr), snr.sum(2, keepdim=True).expand_as(snr)
    leakage = (snr * ~serves).sum(2, keepdim=True).expand_as(snr)
    weights = serves * network(torch.stack([snr, of_user, of_ap, leakage], -1).log1p() / 3 - 1).squeeze(-1).exp()
    return whole * weights / (0.1 + weights.sum(-1, keepdim=True))


def rule(channels: cfbeam.Channels, serves: torch.Tensor) -> torch.Tensor:
    """The trained network, as `power=own_power.rule`."""
    network = new_network()
    network.load_state_dict(torch.load("own_power.pt", weights_only=True))
    return allocate(network.to(serves.device), channels, serves)


def train(steps: int = 150) -> torch.nn.Module:
    """Raise the sum-rate by its gradient, with the beams and the precoders' directions of a baseline."""
    drops = cfbeam.draw_channels("L12K8M8", 200, "rayleigh", area_m=300, blocks=4, seed=1)
    baseline = cfbeam.solve(drops, method="user_centric", csi="pilots")
    network = new_network()
    optimizer = torch.optim.Adam(network.parameters(), lr=0.01)
    for _ in range(steps):
        some = torch.randint(len(drops), (32,))
        batch = drops[some]
        power = allocate(network, batch, baseline.serves[some])
        rates = cfbeam.user_rates(batch, baseline.beams[some], baseline.precoders[some], power=power)
        optimizer.zero_grad()
        (-rates.sum(-1).mean()).backward()
        optimizer.step()
    return network


if __name__ == "__main__":
    torch.manual_seed(0)
    torch.save(train().state_dict(), "own_power.pt")
    unseen = cfbeam.draw_channels("L12K8M8", 100, "rayleigh", area_m=300, blocks=4, seed=2)
    for name, power in [("fractional", "fractional"), ("learned", rule)]:
        solution = cfbeam.solve(unseen, method="user_centric", power=power, csi="pilots")
        print(f"{name}: {solution.sum_rate.mean():.2f} bit/s/Hz")
