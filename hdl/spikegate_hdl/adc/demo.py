"""The test signal, in place of a converter. Bit-exact with `spikegate_golden.adc.demo`."""

import numpy as np
from amaranth import Array, Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib.memory import Memory
from amaranth.utils import exact_log2

from spikegate_golden.adc import demo as golden
from spikegate_golden.instrument import Design
from spikegate_hdl.adc.converter import Converter, Pace, every

_LATENCY_CYCLES = 3


def _xorshift(state: Value) -> Value:
    state = state ^ state.shift_left(13)[:32]
    state = state ^ state.shift_right(17)
    return state ^ state.shift_left(5)[:32]


class Demo(Converter):
    """Gives a frame in a burst, a sample in each cycle. It has no pins."""

    def __init__(self, pace: Pace, channels: int, design: Design) -> None:
        pace.require_time("making the demo signal", channels + _LATENCY_CYCLES)
        self._signal = golden.DemoSignal(design, channels, pace.rate_hz)
        super().__init__(pace, channels, {})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        channel, making = Signal(range(self.channels)), Signal()
        frame_ends = making & (channel == self.channels - 1)
        with m.If(every(m, self.pace.frame_cycles, "frame_timer")):
            m.d.sync += making.eq(1)
        with m.Elif(frame_ends):
            m.d.sync += [making.eq(0), channel.eq(0)]
        with m.Elif(making):
            m.d.sync += channel.eq(channel + 1)

        spike = self._add_spikes(m, making, frame_ends)
        valid = Signal(_LATENCY_CYCLES)
        noise, bits = Signal(32, init=golden.NOISE_SEED), golden.NOISE_TERM_BITS
        terms = sum(noise.word_select(n, bits) for n in range(golden.NOISE_TERMS))
        hiss = Signal(signed(bits + golden.NOISE_TERMS))
        with m.If(valid[0]):
            m.d.sync += [noise.eq(_xorshift(noise)), hiss.eq(terms - golden.NOISE_MEAN)]
        sample = self.o.payload
        m.d.comb += self.o.valid.eq(valid[-1])
        m.d.sync += [
            valid.eq(Cat(making, valid)),
            sample.value.eq(hiss + spike.shift_left(exact_log2(golden.SHAPE_STEP))),
            sample.channel.eq(Mux(self.o.valid, sample.channel + 1, 0)),
        ]
        return m

    def _add_spikes(self, m: Module, making: Value, frame_ends: Value) -> Value:
        """Returns the spike's part of the sample that was being made two cycles ago."""
        signal = self._signal
        frame, lag = Signal(signal.slot_bits), Signal(signal.slot_bits)
        # Every frame of a slot throws the same dice again, so no channel needs state.
        dice, slot_dice = (Signal(32, init=golden.DICE_SEED) for _ in range(2))
        unit, start = dice[: golden.DICE_UNIT_BITS], dice[golden.DICE_UNIT_BITS :][: len(frame) - 1]
        lags = Array(Const(frames, len(lag)) for frames in (0, *signal.lags_frames))
        with m.If(frame_ends):
            m.d.sync += [frame.eq(frame + 1), dice.eq(slot_dice), lag.eq(0)]
            with m.If(frame.all()):
                m.d.sync += [dice.eq(_xorshift(dice)), slot_dice.eq(_xorshift(dice))]
        with m.Elif(making):
            m.d.sync += (
                dice.eq(_xorshift(dice)) if signal.design == "sorter" else lag.eq(lag + lags[unit])
            )

        shapes = np.pad(signal.shapes // golden.SHAPE_STEP, ((1, 0), (0, 0)))
        m.submodules.shapes = rom = Memory(
            shape=signed(8),
            depth=shapes.size,
            init=shapes.ravel().tolist(),
            attrs={"ram_style": "block"},  # a small part has no logic to spare for it
        )
        read, age_bits = rom.read_port(), exact_log2(shapes.shape[1])
        age, firing = Signal.like(frame), Signal.like(unit)
        m.d.sync += [age.eq(frame - start - lag - (1 << len(frame) - 2)), firing.eq(unit)]
        m.d.comb += read.addr.eq(Cat(age[:age_bits], Mux(age[age_bits:].any(), 0, firing)))
        return read.data
