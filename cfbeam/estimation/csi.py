"""The settings for channel state information (CSI)."""

from dataclasses import dataclass

from cfbeam.errors import InputError
from cfbeam.settings import Options, Part, Parts, Role, Values, choice, integer, number, optional, part_of, setting

CSI_MODES = Parts(perfect=Part(), pilots=Part(reads=("csi.power_dbm", "csi.length", "csi.estimator")))


def _estimator(values: Values) -> str:
    return "mmse" if values["blocks"] else "sparse"


def _counts_symbols(values: Values) -> bool:
    return values["csi.name"] == "pilots" or bool(values["energy.csi_bits"])


@dataclass(frozen=True)
class CSI(Options):
    """How the APs learn the channels.

    Attributes:
        mode: `perfect`, or `pilots`: users send pilots while each AP sweeps its beams. With blocks, the beams stay.
        power_dbm: A user's power in dBm, for its pilots and for its data in the uplink.
        length: τ, the symbols of a pilot; K by default. With fewer, users share pilots and contaminate each other.
        coherence: The symbols of a block. If given, rates are multiplied by the share that any pilots leave.
        estimator: `sparse` is Newtonized orthogonal matching pursuit, `ls` least squares, and `mmse` the MMSE
            estimator, which needs blocks. By default it is `mmse` with blocks, and `sparse` without.
        rows: For `sparse`: the number of rows of antennas, in place of that of the channels' `array`.
        polarizations: Likewise their number of polarizations, 1 or 2.
    """

    section, role = "csi", Role.CONDITIONS
    mode: str = part_of(CSI_MODES, "perfect", key="name")
    power_dbm: float = setting(23.0, number(-200, 1000))
    length: int | None = setting(None, optional(integer(1, 10**9)))
    coherence: int | None = setting(None, optional(integer(1, 10**15)), when=_counts_symbols)
    estimator: str | None = setting(None, optional(choice(("sparse", "ls", "mmse"))), older="sparse", usual=_estimator)
    rows: int = 1
    polarizations: int = 1

    def pre_log(self, users: int, rounds: int) -> float:
        """The share of a block that is left for data when the `users` have sent their pilots so many times."""
        if self.mode == "perfect" or self.coherence is None:
            return 1.0
        symbols = (self.length or users) * rounds
        if symbols >= self.coherence:
            raise InputError(
                f"the pilots take {symbols} symbols, which leaves nothing of csi.coherence={self.coherence}; "
                f"give more than {symbols}, {'more RF chains, ' * (rounds > 1)}or a shorter csi.length"
            )
        return 1 - symbols / self.coherence
