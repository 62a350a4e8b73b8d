"""The converter models, bit-banged: legal waveforms read true, and each broken rule is caught.

The legal waveforms sit on the data sheets' limits, and the broken ones just beyond them.
"""

import itertools
import re
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import replace
from typing import Any

import cocotb
import pytest

from spikegate_sim.chips import Ad7606, Max11665, PmodAd1, Rhd2132, Rhd2216, Violation
from spikegate_sim.chips.bitbang import Host, Waveform, wait
from spikegate_sim.chips.chip import now_ps

_CASE_NUMBERS = itertools.count(1)

PS = 0.001  # in nanoseconds
AD7476A = Waveform(idle=1, setup_ns=10, pulse_ns=20, rest_ns=30, hold_ns=0, gap_ns=220)
MAX11665 = Waveform(idle=1, setup_ns=10, pulse_ns=50, rest_ns=75, hold_ns=55, gap_ns=10)
AD7606 = Waveform(idle=1, setup_ns=35, pulse_ns=32, rest_ns=48, hold_ns=0, gap_ns=25)
RHD = Waveform(idle=0, setup_ns=20, pulse_ns=20, rest_ns=20, hold_ns=20, gap_ns=290)


def unsigned(channel: int, time_ps: int) -> int:
    """Differs between channels and between one picosecond and the next."""
    return (1237 * channel + 7 * time_ps) % 4093


def signed(channel: int, time_ps: int) -> int:
    return (12_347 * channel + 7 * time_ps) % 65_521 - 32_760


def catches(name: str, rule: str, scenario: Callable[..., Awaitable[Any]], **options: Any) -> None:
    """Adds a test that passes only if a model fails it, naming `rule`."""

    async def test(dut: Any) -> None:
        await scenario(dut, **options)

    name = re.sub(r"\W+", "_", f"{name} breaks {rule} {next(_CASE_NUMBERS)}")
    expected = pytest.RaisesExc(Violation, match=rf"^\w+: {re.escape(rule)}")
    globals()[name] = cocotb.xfail(raises=expected)(cocotb.test(name=name)(test))


async def pmod_frames(dut: Any, shapes: Sequence[Waveform]) -> tuple[Host, Any, list[list[int]]]:
    host = Host(dut, idle=1)
    pmod = PmodAd1(cs_n=dut.cs_n, sclk=dut.sclk, d0=dut.a, d1=dut.b, analog=unsigned)
    await wait(1)
    return host, pmod, [await host.frame(shape) for shape in shapes]


@cocotb.test
async def ad7476a_reads_only_between_access_and_hold(dut: Any) -> None:
    host, pmod, frames = await pmod_frames(dut, [AD7476A] * 5)
    starts = [falls[0] - 10_000 for falls in frames]
    assert pmod.conversions == [(t, n, unsigned(n, t)) for t in starts[1:] for n in (0, 1)]
    for channel, line in enumerate("ab"):
        codes = [unsigned(channel, start) for start in starts]
        assert host.read(line, frames[0][1:]) != codes[0]
        # The first zero is never valid here: at full speed, fall 1 overtakes it.
        for late_ns, valid in ((-10 - PS, False), (-10, True), (10 - PS, True), (10, False)):
            words = [host.read(line, falls[1:], late_ns) for falls in frames[1:]]
            assert (words == codes[1:]) == valid


@cocotb.test
@cocotb.parametrize((("falls", "stays_awake"), [(1, True), (2, False), (9, False), (10, True)]))
async def ad7476a_powers_down_if_cut_short(dut: Any, falls: int, stays_awake: bool) -> None:
    whole = replace(AD7476A, setup_ns=22)
    short = replace(whole, clocks=falls, gap_ns=1000)
    host, pmod, frames = await pmod_frames(dut, [whole, short, whole, whole])
    words = [host.read("a", edges) for edges in frames[2 if stays_awake else 3 :]]
    assert [each.code for each in pmod.conversions[::2]] == words


for rule, changes in (
    ("SCLK period", {"rest_ns": 30 - PS}),
    ("slowest SCLK", {"pulse_ns": 25_000, "rest_ns": 25_001}),
    ("SCLK duty cycle", {"pulse_ns": 20 - PS, "rest_ns": 30 + PS}),
    ("SCLK duty cycle", {"pulse_ns": 61, "rest_ns": 40}),
    ("CS setup time", {"setup_ns": 10 - PS}),
    ("CS setup time", {"setup_ns": 0}),
    ("CS high time", {"hold_ns": 300, "gap_ns": 10 - PS}),
    ("quiet time", {"pulse_ns": 50, "rest_ns": 50, "gap_ns": 36 - PS}),
    ("acquisition time", {"pulse_ns": 30, "rest_ns": 40, "gap_ns": 110, "clocks": 14}),
    ("sample period", {"gap_ns": 220 - PS}),
):
    catches("ad7476a", rule, pmod_frames, shapes=[replace(AD7476A, **changes)] * 2)


async def max11665_frames(dut: Any, shape: Waveform, **options: Any) -> tuple[Host, Any, Any]:
    host = Host(dut, idle=1)
    chip = Max11665(cs_n=dut.cs_n, sclk=dut.sclk, dout=dut.a, **{"analog": unsigned, **options})
    await wait(1)
    return host, chip, [await host.frame(shape) for _ in range(4)][1:]


@cocotb.test
@cocotb.parametrize((("msb_fall", "late_ns", "shift"), [(2, 0, 2), (2, 50, 3), (1, 0, 3)]))
async def max11665_places_its_bits(dut: Any, msb_fall: int, late_ns: int, shift: int) -> None:
    host, chip, frames = await max11665_frames(dut, MAX11665, msb_fall=msb_fall)
    codes = [unsigned(0, falls[0] - 10_000) for falls in frames]
    assert [each.code for each in chip.conversions] == codes
    assert [host.read("a", falls, late_ns) >> shift & 0xFFF for falls in frames] == codes


@cocotb.test
@cocotb.parametrize((("level", "code"), [(-1, 0), (4096, 4095)]))
async def max11665_clips(dut: Any, level: int, code: int) -> None:
    host, _, frames = await max11665_frames(dut, MAX11665, analog=lambda *_: level)
    assert host.read("a", frames[0][1:]) == code << 2


catches("max11665", "SCLK period", max11665_frames, shape=replace(MAX11665, rest_ns=75 - PS))
catches("max11665", "sample period", max11665_frames, shape=replace(MAX11665, hold_ns=55 - PS))

# A step is a frame, a wait in nanoseconds, levels to set, or a pulse (pin, high_ns, low_ns).
RESET, CONVST = ("reset", 50, 25), ("convst", 25, 25)
CONVERT = (CONVST, 4195)  # ends as BUSY falls


async def ad7606_steps(dut: Any, steps: Sequence[Any], **options: Any) -> tuple[Host, Any, Any]:
    host, edges = Host(dut, idle=1), []
    pins = {name: dut[name] for name in ("convst", "reset", "busy", "cs_n", "sclk")}
    options = {"analog": signed, "oversampling": dut.os, **options}
    chip = Ad7606(**pins, dout_a=dut.a, dout_b=dut.b, frstdata=dut.first, **options)
    for step in (1, *steps, 1):
        if isinstance(step, Waveform):
            edges += await host.frame(step)
        elif isinstance(step, dict):
            host.set(**step)
        else:
            await (host.pulse(*step) if isinstance(step, tuple) else wait(step))
    return host, chip, edges


def ad7606_word(time_ps: int, channels: Sequence[int]) -> int:
    return int("".join(f"{signed(channel, time_ps) & 0xFFFF:016b}" for channel in channels), 2)


@cocotb.test
@cocotb.parametrize(clocks=[16, 128])
async def ad7606_reads_eight_channels(dut: Any, clocks: int) -> None:
    start = now_ps() + 76_000
    frames = [replace(AD7606, clocks=clocks)] * (128 // clocks)
    host, chip, falls = await ad7606_steps(dut, [RESET, *CONVERT, PS, *frames])
    assert chip.conversions == [(start, n, signed(n, start)) for n in range(8)]
    assert host.read("busy", [start + t for t in (44_999, 45_000, 4_244_999, 4_245_000)]) == 0b0110
    assert host.read("a", falls) == ad7606_word(start, range(8))
    assert host.read("b", falls) == ad7606_word(start, [4, 5, 6, 7, 0, 1, 2, 3])
    assert host.read("first", falls) == 0xFFFF << 112
    for late_ns, valid in ((-16 - PS, False), (-16, True), (39 - PS, True), (39, False)):
        word = host.read("a", falls[1:15], late_ns)
        assert (word == host.read("a", falls[1:15])) == valid


@cocotb.test
async def ad7606_gives_the_previous_results_while_busy(dut: Any) -> None:
    start = now_ps() + 76_000
    fast = replace(AD7606, setup_ns=18, pulse_ns=25, rest_ns=25, clocks=64, gap_ns=1757)
    host, chip, falls = await ad7606_steps(
        dut, [RESET, CONVST, 4950, CONVST, fast, CONVST], vdrive_v=5, oversampling=0
    )
    assert [each.time_ps for each in chip.conversions[::8]] == [start, start + 5_000_000]
    assert host.read("a", falls) == ad7606_word(start, range(4))


@cocotb.test
async def ad7606_oversamples_from_the_next_conversion(dut: Any) -> None:
    second = now_ps() + 5_076_000
    steps = [RESET, {"os": 1}, CONVST, 4950, CONVST, 9100]
    host, chip, _ = await ad7606_steps(dut, steps, analog=lambda _, t: 10**6 * (t != second))
    assert [each.code for each in chip.conversions[::8]] == [32767, 16384]
    assert host.read("busy", [second + 9_144_999, second + 9_145_000]) == 0b10


@cocotb.test
async def ad7606_reset_aborts_and_zeroes(dut: Any) -> None:
    steps = [RESET, *CONVERT, 800, CONVST, 100, RESET, 5000, AD7606]
    host, chip, falls = await ad7606_steps(dut, steps)
    assert (len(chip.conversions), host.read("a", falls), host.read("busy", falls)) == (8, 0, 0)


for rule, steps in (
    ("RESET after power-up", [CONVST]),
    ("RESET high time", [("reset", 50 - PS, 25)]),
    ("RESET to CONVST", [("reset", 50, 25 - PS), CONVST]),
    ("RESET to CONVST", [RESET, {"reset": 1}, 100, CONVST]),
    ("CONVST high time", [RESET, ("convst", 25 - PS, 25)]),
    ("CONVST low time", [RESET, ("convst", 5000, 25 - PS), CONVST]),
    ("CONVST while BUSY", [RESET, CONVST, 4000, CONVST]),
    ("sample period", [RESET, CONVST, 4950 - PS, CONVST]),
    ("read across the fall of BUSY: CS is low", [RESET, CONVST, 4000, AD7606]),
    ("read across the fall of BUSY, at its earliest", [RESET, CONVST, 2108 + PS, AD7606, 1000]),
    ("OS code", [{"os": 7}, RESET]),
    ("OS setup time", [RESET, CONVST, 4175 + PS, {"os": 1}, 100]),
    ("OS hold time", [RESET, *CONVERT, 20 - PS, {"os": 1}]),
    ("SCLK period", [replace(AD7606, rest_ns=48 - PS)]),
    ("SCLK duty cycle", [replace(AD7606, pulse_ns=31, rest_ns=49)]),
    ("CS before SCLK", [replace(AD7606, setup_ns=0)]),
    ("whole words in a CS frame", [replace(AD7606, clocks=15)] * 2),
):
    catches("ad7606", rule, ad7606_steps, steps=steps)


def write(register: int, value: int) -> int:
    return 0x8000 | register << 8 | value


def read(register: int) -> int:
    return 0xC000 | register << 8


def convert(channel: int) -> int:
    return channel << 8


CALIBRATE, CLEAR, DUMMY = 0x5500, 0x6A00, read(63)
SETTLE = -1  # not a command: waits out the 100 us
VALUES = bytes.fromhex("de 42 04 00 80 40 80 00 16 80 17 80 2c 86 ff ff ff ff")
CONFIGURE = [DUMMY, DUMMY, *(write(*each) for each in enumerate(VALUES))]
START_UP = [*CONFIGURE, SETTLE, CALIBRATE, *[DUMMY] * 9]


async def rhd_words(
    dut: Any, commands: Sequence[int], shape: Waveform = RHD, part: Any = Rhd2132, **options: Any
) -> tuple[Host, Any, list[list[int]]]:
    host, words = Host(dut, shape.idle), []
    options = {"analog": signed, **options}
    chip = part(cs_n=dut.cs_n, sclk=dut.sclk, mosi=dut.mosi, miso=dut.a, **options)
    await wait(1)
    for command in commands:
        if command == SETTLE:
            await wait(100_000 - 950)
        else:
            words.append(await host.frame(shape, command))
    return host, chip, words


@cocotb.test
async def rhd_pair_starts_up_and_names_itself(dut: Any) -> None:
    pins = {"cs_n": dut.cs_n, "sclk": dut.sclk, "mosi": dut.mosi}
    Rhd2216(**pins, miso=dut.b, analog=signed, cable_delay_ns=100)
    asks = [write(40, 7), *map(read, (40, 41, 42, 43, 44, 12, 61, 62, 63)), DUMMY, DUMMY]
    host, chip, words = await rhd_words(dut, START_UP + asks)
    assert chip.registers == dict(enumerate(VALUES))
    common = [*(0xFF00 | value for value in VALUES), *[0x8000] * 10, 0xFF07, *b"INTAN", 0x2C]
    assert [host.read("a", rises) for rises in words[4:]] == [*common, 1, 32, 1]
    for late_ns, valid in ((92 - PS, False), (92, True), (120 - PS, True), (120, False)):
        answers = [host.read("b", rises, late_ns) for rises in words[4:]]
        assert (answers == [*common, 0, 16, 2]) == valid


@cocotb.test
@cocotb.parametrize((("part", "last", "twos"), [(Rhd2132, 31, False), (Rhd2216, 15, True)]))
async def rhd_samples_one_word_late(dut: Any, part: Any, last: int, twos: bool) -> None:
    asks = [write(4, 0x80 | twos << 6), *map(convert, (0, 63, last, 63, 48)), CLEAR, DUMMY, DUMMY]
    host, chip, words = await rhd_words(dut, START_UP + asks, part=part)
    log = [
        (rises[0] - 20_000, channel, signed(channel, rises[0] - 20_000))
        for channel, rises in zip((0, 1, last, 0, 48), words[-7:-2], strict=True)
    ]
    supply = max(log[-1][2], 0)
    assert chip.conversions == [*log[:-1], (*log[-1][:2], supply)]
    zero = 0 if twos else 0x8000
    expected = [*(code & 0xFFFF ^ zero for _, _, code in log[:-1]), supply, zero]
    assert [host.read("a", rises) for rises in words[-6:]] == expected


@cocotb.test
async def rhd_filters_rectifies_settles_and_clips(dut: Any) -> None:
    asks = [convert(0), write(4, 0x91), *[convert(0)] * 2, write(4, 0xB1), convert(0)]
    asks += [convert(0) | 1, write(4, 0x80), write(0, 0xFE), convert(0), DUMMY]
    _, chip, _ = await rhd_words(dut, START_UP + asks, analog=lambda *_: -40_000)
    assert [each.code for each in chip.conversions] == [-32768, -32768, -16384, 8192, 0, 0]


for rule, changes in (
    ("SCLK period", {"rest_ns": 20 - PS}),
    ("SCLK high time", {"pulse_ns": 20 - PS, "rest_ns": 30}),
    ("SCLK low time", {"pulse_ns": 30, "rest_ns": 20 - PS}),
    ("SCLK idles low", {"idle": 1}),
    ("CS setup time", {"setup_ns": 20 - PS}),
    ("CS hold time", {"hold_ns": 20 - PS}),
    ("CS high time", {"hold_ns": 200, "gap_ns": 154 - PS}),
    ("MOSI setup time", {"mosi_setup_ns": 10 - PS}),
    ("MOSI setup time", {"mosi_setup_ns": 0}),
    ("word period", {"gap_ns": 290 - PS}),
    ("16 clocks in a word", {"clocks": 15}),
    ("16 clocks in a word", {"clocks": 32}),
):
    catches("rhd", rule, rhd_words, commands=[DUMMY] * 2, shape=replace(RHD, **changes))

for rule, commands in (
    ("two READs after power-up", CONFIGURE[1:]),
    ("reserved command bits", [DUMMY | 1]),
    ("reserved command bits", [*START_UP, convert(0) | 2]),
    ("fixed register bits", [DUMMY, DUMMY, write(0, 0xDD)]),
    ("registers before CALIBRATE", [*CONFIGURE[:-1], SETTLE, CALIBRATE]),
    ("settling before CALIBRATE", [*CONFIGURE, DUMMY, CALIBRATE]),
    ("nine dummy words after CALIBRATE", [*START_UP[:-1], convert(0)]),
    ("nine dummy words after CALIBRATE", [*START_UP[:-8], CALIBRATE, *[DUMMY] * 8, write(6, 0)]),
    ("CALIBRATE before CONVERT", [DUMMY, DUMMY, convert(0)]),
    ("CALIBRATE before CONVERT", [*START_UP, CLEAR, convert(0)]),
    ("CONVERT(0) before CONVERT(63)", [*START_UP, convert(63)]),
    ("channel number", [*START_UP, convert(16)]),
    ("sensor enable", [*START_UP, convert(49)]),
    ("amplifier power", [*START_UP, write(15, 0xFD), convert(9)]),
    ("amplifier reference", [*START_UP, write(0, 0xCE), convert(0)]),
    ("bias for the word rate", [*START_UP, write(2, 7), convert(0), convert(0), DUMMY]),
):
    catches("rhd", rule, rhd_words, commands=commands, part=Rhd2216)
