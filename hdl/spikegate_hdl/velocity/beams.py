"""Delay-and-add, one channel of one beam in each cycle, while later frames are being written."""

from amaranth import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import data
from amaranth.lib.memory import Memory
from amaranth.utils import exact_log2

from spikegate_golden.instrument import SAMPLE_BITS
from spikegate_golden.velocity.beams import (
    BEAM_COUNT,
    DELAYS,
    PHASE_BITS,
    PHASES,
    POWER_BITS,
    SPLINE,
    SPLINE_FRAMES,
    SUM_BITS,
    WEIGHT_BITS,
    channel_bits,
)
from spikegate_golden.velocity.size import VelocitySize
from spikegate_hdl.ports import Block, share_bus
from spikegate_hdl.settings import SettingTable, SettingWords
from spikegate_hdl.velocity.filter import FILTERED
from spikegate_hdl.velocity.stages import Stages

# `last` marks the last beam of a step.
BEAM = data.StructLayout({"sum": signed(SUM_BITS), "power": POWER_BITS, "last": 1})
_BANK_BITS = exact_log2(SPLINE_FRAMES)
_SPLINE_BITS = _BANK_BITS + PHASE_BITS


class Beams(Block):
    """A step takes beams x channels + 2 cycles. Successive frames go to four banks of RAM in
    turn, so the four that the spline reads come out together."""

    def __init__(self, size: VelocitySize) -> None:
        super().__init__(FILTERED, BEAM)
        self._size = size

    def elaborate(self, platform: object) -> Module:
        m = Module()
        size, stages = self._size, Stages(m, self.o)
        m.submodules.count = count = SettingWords(BEAM_COUNT, [size.beams.bit_length()])
        m.submodules.delays = delays = SettingTable(DELAYS, size.beams * size.channels)
        share_bus(m, self.bus, count.bus, delays.bus)
        depth = size.channels * size.line_frames // SPLINE_FRAMES
        banks = [Memory(shape=FILTERED, depth=depth, init=[]) for _ in range(SPLINE_FRAMES)]
        m.submodules += banks

        running, newest = Signal(), Signal(range(size.line_frames), reset_less=True)
        tap, channel = Signal.like(delays.index), Signal(range(size.channels))
        beam = Signal(range(size.beams + 1), init=1)
        last_channel, last_beam = channel == size.channels - 1, beam == count.words[0]
        with m.If(running & stages.advance):
            m.d.sync += [tap.eq(tap + 1), channel.eq(channel + 1)]
            with m.If(last_channel):
                m.d.sync += [channel.eq(0), beam.eq(beam + 1)]
                with m.If(last_beam):
                    m.d.sync += [tap.eq(0), beam.eq(1), running.eq(0)]
        looking_up = stages.valid(running)
        clearing = self._fill_lines(m, banks, running, newest, running | looking_up)

        position_bits = len(newest) + PHASE_BITS
        position = stages.next(
            ((newest << PHASE_BITS) - stages.look_up(delays, tap))[:position_bits]
        )
        value = self._interpolate(m, stages, banks, position, stages.next(channel, 2))
        square = stages.next((value * value)[: 2 * SAMPLE_BITS - 2])
        bits, first = channel_bits(size.channels), stages.next(channel == 0, 8)
        total = Signal(signed(SAMPLE_BITS + bits), reset_less=True)
        squares = Signal(len(square) + bits, reset_less=True)
        delayed = stages.next(value)
        with m.If(stages.advance):
            m.d.sync += total.eq(Mux(first, 0, total) + delayed)
            m.d.sync += squares.eq(Mux(first, 0, squares) + square)
        m.d.comb += [
            self.o.payload.sum.eq(total << 2 >> bits),
            self.o.payload.power.eq(squares >> bits + 5),
            self.o.payload.last.eq(stages.next(last_beam, 9)),
            self.o.valid.eq(stages.valid(running & last_channel, 9)),
        ]
        m.d.comb += self.idle.eq(~clearing & ~running & stages.empty)
        return m

    def _fill_lines(
        self, m: Module, banks: list[Memory], running: Signal, newest: Signal, busy: Value
    ) -> Value:
        """Writes the input, and starts a step after every `stride` frames. Gives `clearing`."""
        size, depth = self._size, banks[0].depth
        channel, place = Signal(range(size.channels)), Signal(range(size.stride))
        frame, uncleared = Signal(range(size.line_frames)), Signal(range(depth + 1), init=depth)
        clearing, last_channel = uncleared.any(), channel == size.channels - 1
        completes_step = last_channel & (place == size.stride - 1)
        taken = self.i.valid & self.i.ready
        m.d.comb += self.i.ready.eq(~clearing & ~(completes_step & busy))
        for n, bank in enumerate(banks):
            write = bank.write_port()
            m.d.comb += [
                write.addr.eq(Mux(clearing, uncleared - 1, Cat(frame[_BANK_BITS:], channel))),
                write.data.eq(Mux(clearing, 0, self.i.payload)),
                write.en.eq(clearing | taken & (frame[:_BANK_BITS] == n)),
            ]
        with m.If(clearing):
            m.d.sync += uncleared.eq(uncleared - 1)
        with m.If(taken):
            m.d.sync += channel.eq(channel + 1)
            with m.If(last_channel):
                m.d.sync += [channel.eq(0), frame.eq(frame + 1), place.eq(place + 1)]
            with m.If(completes_step):
                m.d.sync += [place.eq(0), newest.eq(frame), running.eq(1)]
        return clearing

    @staticmethod
    def _interpolate(
        m: Module, stages: Stages, banks: list[Memory], position: Value, channel: Value
    ) -> Value:
        """The channel's line at `position`, five stages later."""
        products = []
        for n, bank in enumerate(banks):
            # The high bits give this bank's row, and the low ones its place under the spline.
            shifted = (position + (PHASES - 1 - n * PHASES))[: len(position)]
            spline = Memory(shape=FILTERED, depth=len(SPLINE), init=SPLINE[::-1].tolist())
            m.submodules[f"spline_{n}"] = spline
            sample = stages.next(stages.read(bank, Cat(shifted[_SPLINE_BITS:], channel)))
            weight = stages.next(stages.read(spline, shifted[:_SPLINE_BITS]))
            products.append(stages.next(sample * weight))
        mixed = stages.next(products[0] + products[1]) + stages.next(products[2] + products[3])
        return stages.next(mixed >> WEIGHT_BITS, shape=FILTERED)
