"""A pipeline behind three valid/ready interfaces with one port for each field."""

from typing import Any

from amaranth import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from spikegate_golden.instrument import SAMPLE_BITS
from spikegate_golden.link import wire
from spikegate_golden.registers import ADDRESS_BITS, WORD_BITS
from spikegate_hdl.ports import BUS_CYCLES, BUS_WRITE_CYCLE, Block

# Each port, and its row in the exported manual.
PORTS = {
    "sample": {
        "valid": (In(1), "Channels come in order from 0, frame after frame"),
        "ready": (Out(1), "The payload must hold until this is high too"),
        "value": (In(SAMPLE_BITS), "Two's complement"),
        "blank": (In(1), "Ignore this frame; the same for all of its channels"),
    },
    "event": {
        "valid": (Out(1), "The payload holds until it is taken"),
        "ready": (In(1), "While it is low, the core soon stops taking samples"),
        "kind": (Out(wire.KIND_BITS), "Which fields the body has"),
        "channel": (Out(wire.CHANNEL_BITS), "0 for velocity"),
        "time": (Out(wire.TIME_BITS), "Frames since reset, wrapping"),
        "body": (Out(wire.BODY_BITS), "See the table of events"),
    },
    "setting": {
        "valid": (In(1), "Only while no samples flow"),
        "ready": (Out(1), f"Ends the access, after {BUS_CYCLES} cycles or more"),
        "write": (In(1), "Low to read only"),
        "address": (In(ADDRESS_BITS), "See the table of registers"),
        "word": (In(WORD_BITS), "What to write"),
        "read": (Out(WORD_BITS), "With `setting_ready`: what the address now holds"),
    },
}


class PlainCore(wiring.Component):
    sample: Any
    event: Any
    setting: Any
    idle: Signal

    def __init__(self, pipeline: Block, channels: int) -> None:
        self._pipeline, self._channels = pipeline, channels
        groups = {
            group: Out(wiring.Signature({name: member for name, (member, _) in ports.items()}))
            for group, ports in PORTS.items()
        }
        super().__init__(groups | {"idle": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.pipeline = pipeline = self._pipeline
        channel, bus, setting = Signal(range(self._channels)), pipeline.bus, self.setting
        cleared = Signal()
        m.d.sync += cleared.eq(cleared | pipeline.idle)
        m.d.comb += [
            pipeline.i.valid.eq(self.sample.valid & cleared),
            self.sample.ready.eq(pipeline.i.ready & cleared),
            pipeline.i.payload.value.eq(self.sample.value),
            pipeline.i.payload.blank.eq(self.sample.blank),
            pipeline.i.payload.channel.eq(channel),
            self.event.valid.eq(pipeline.o.valid),
            pipeline.o.ready.eq(self.event.ready),
            self.idle.eq(pipeline.idle),
        ]
        for name in ("kind", "channel", "time", "body"):
            m.d.comb += getattr(self.event, name).eq(pipeline.o.payload[name])
        with m.If(self.sample.valid & self.sample.ready):
            m.d.sync += channel.eq(Mux(channel == self._channels - 1, 0, channel + 1))

        cycle = Signal(range(BUS_CYCLES))
        m.d.comb += [
            bus.address.eq(setting.address),
            bus.write_word.eq(setting.word),
            bus.write.eq(setting.write & (cycle == BUS_WRITE_CYCLE)),
            setting.read.eq(bus.read_word),
            setting.ready.eq(cycle == BUS_CYCLES - 1),
        ]
        with m.If(setting.ready):
            m.d.sync += [bus.active.eq(0), cycle.eq(0)]
        with m.Elif(bus.active):
            m.d.sync += cycle.eq(cycle + 1)
        with m.Else():
            m.d.sync += bus.active.eq(setting.valid & pipeline.idle)
        return m
