"""One trigger pin. Follows `spikegate_golden.link.trigger`."""

from typing import Any

from amaranth import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from spikegate_golden.link import wire
from spikegate_golden.registers import WORD_BITS, Register
from spikegate_hdl.ports import BUS, EVENT, body_view, share_bus
from spikegate_hdl.settings import SettingWords


class Trigger(wiring.Component):
    """Watches events before the FIFO, so the link cannot delay it. `pin` comes from a flip-flop,
    LATENCY_CYCLES after `seen`, and is low unless `armed`."""

    LATENCY_CYCLES = 2
    bus: Any
    watched: Any
    seen: Signal
    frame_begins: Signal
    armed: Signal
    pin: Signal

    def __init__(self, register: Register) -> None:
        self._register = register
        super().__init__(
            {
                "bus": In(BUS),
                "watched": In(EVENT),
                "seen": In(1),
                "frame_begins": In(1),
                "armed": In(1),
                "pin": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        widths = [wire.CHANNEL_BITS, *[WORD_BITS] * 4]
        m.submodules.settings = settings = SettingWords(self._register, widths)
        share_bus(m, self.bus, settings.bus)
        channel, lowest, highest, width, hold_off = settings.words
        event, matched, frames_left = self.watched, Signal(), Signal(WORD_BITS)
        value = body_view(wire.VELOCITY, event.body).slowness
        m.d.sync += matched.eq(
            self.seen
            & event.kind.matches(wire.Kind.LABEL, wire.Kind.VELOCITY)
            & (event.channel == channel)
            & (value >= lowest.as_signed())
            & (value <= highest.as_signed())
        )
        with m.If(~self.armed):
            m.d.sync += [self.pin.eq(0), frames_left.eq(0)]
        with m.Elif(frames_left == 0):
            with m.If(matched):
                m.d.sync += [self.pin.eq(width.any()), frames_left.eq(width)]
        with m.Elif(self.frame_begins):
            m.d.sync += frames_left.eq(frames_left - 1)
            with m.If(self.pin & (frames_left == 1)):
                m.d.sync += [self.pin.eq(0), frames_left.eq(hold_off)]
        return m
