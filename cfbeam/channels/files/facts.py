"""The single numbers beside a file's channels that say what `stream_snr` stands for, and which array they are of."""

from collections.abc import Collection

from cfbeam.channels.array import Array
from cfbeam.channels.batch import Channels
from cfbeam.channels.files.variables import Arrays, nearest_arrays
from cfbeam.channels.radio import Radio
from cfbeam.errors import InputError
from cfbeam.settings import as_options

OF_RADIO = ("tx_power_dbm", "bandwidth_hz")
OF_ARRAY = ("array_rows", "array_polarizations", "array_vertical_first")
LOSS_IN_SNR = "loss_in_stream_snr"

Facts = dict[str, float]


def facts_of(channels: Channels) -> Facts:
    """What a file must say for these channels to be read back as they are. A power that is a guess stays one."""
    array = channels.array
    facts: Facts = dict(zip(OF_ARRAY, (array.rows, array.polarizations, int(array.first == "vertical")), strict=True))
    if channels.tx_power_dbm is None:
        facts[LOSS_IN_SNR] = 1
    elif not channels.power_assumed:
        facts["tx_power_dbm"] = float(channels.tx_power_dbm)
    return facts | {"bandwidth_hz": float(channels.bandwidth_hz)}


def read_facts(arrays: Arrays, channel: str) -> tuple[Facts, list[str]]:
    """The facts beside the array `channel`, and a doubt for each that is not used."""
    facts, doubts = {}, []
    for name, key in nearest_arrays(arrays, channel, (*OF_RADIO, *OF_ARRAY, LOSS_IN_SNR))[0].items():
        array = arrays[key]
        values = set(array.whole().flat) if array.numeric and 0 < array.size < 2**16 and array.is_real() else set()
        if len(values) != 1:
            doubts.append(f"{key} is not used, as it is not one real number; save it as one")
        else:
            value = float(values.pop())
            facts[name] = int(value) if name in OF_ARRAY and value.is_integer() else value
    return facts, doubts


def restored(facts: Facts, radio: Radio, array: Array | None, kept: Collection[str]) -> tuple[Radio, Array | None]:
    """The radio and the array as a file has them, but for the radio's fields that are `kept` and an `array` given."""
    try:
        own = {name: facts[name] for name in OF_RADIO if name in facts and name not in kept}
        return as_options(own, radio), array or _array(facts)
    except InputError as error:
        raise InputError(f"in the channel file, {error}") from None


def overruled(facts: Facts, radio: Radio, array: Array, stated: Collection[str], has_snr: bool) -> list[str]:
    """A doubt for each of a file's facts that the settings contradict."""
    doubts = []
    for name in (name for name in OF_RADIO if facts.get(name, getattr(radio, name)) != getattr(radio, name)):
        if has_snr:
            doubts.append(
                f"the file's stream_snr stands for {name}={facts[name]:g}, and radio.{name}={getattr(radio, name):g} "
                "does not change it; leave that out, and change the SNR with channel.gain_db"
            )
        elif name not in stated:
            doubts.append(f"{name} counts only beside a stream_snr; to use it, give radio.{name}={facts[name]:g}")
    if (own := _array(facts)) is not None and _shape(own) != _shape(array):
        doubts.append(f"the file's channels are those of {own}, not {array}; leave out the array's settings")
    return doubts


def _array(facts: Facts) -> Array | None:
    if not facts.keys() & set(OF_ARRAY):
        return None
    rows, polarizations, vertical = (facts.get(name, usual) for name, usual in zip(OF_ARRAY, (1, 1, 0), strict=True))
    return Array(rows, polarizations, "vertical" if vertical else "horizontal")  # type: ignore[arg-type]


def _shape(array: Array) -> tuple[int, int, bool]:
    return array.rows, array.polarizations, array.rows > 1 and array.first == "vertical"
