"""Clock and status packets. Bit-exact with `spikegate_golden.link.status`."""

from typing import Any

from amaranth import Cat, Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from spikegate_golden.link import descriptor, wire
from spikegate_golden.link.status import COUNTER_BITS, TICKS_PER_ROUND, tick_frames
from spikegate_golden.registers import WORD_BITS
from spikegate_hdl.ports import BUS, EVENT, body_view, share_bus
from spikegate_hdl.settings import SettingTable


class Status(wiring.Component):
    """Keeps the time and the counts, each from a pulse, and reports them on `o`.

    Unlike other streams, `o.payload` keeps counting while it waits, so it is true when it is sent.
    A pulse on `finish` asks for the last round.
    """

    o: Any
    bus: Any
    run: Signal
    frame_begins: Signal
    event_sent: Signal
    event_dropped: Signal
    clipped: Signal
    overrun: Signal
    finish: Signal
    time: Signal
    idle: Signal

    def __init__(self, identity: descriptor.Identity, first_time_high: int = 0) -> None:
        self._identity, self._first_time_high = identity, first_time_high
        pulses = ["frame_begins", "event_sent", "event_dropped", "clipped", "overrun", "finish"]
        super().__init__(
            {
                "o": Out(stream.Signature(EVENT)),
                "bus": In(BUS),
                "run": In(wire.CHANNEL_BITS),
                "time": Out(wire.TIME_BITS),  # frames begun
                "idle": Out(1),
            }
            | {name: In(1) for name in pulses}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        pages = descriptor.page_count(self._identity.channels)
        m.submodules.descriptor = table = SettingTable(
            descriptor.DESCRIPTOR,
            pages * descriptor.WORDS_PER_PAGE,
            init=self._identity.words(),
            read_only=descriptor.IDENTITY_WORDS,
        )
        share_bus(m, self.bus, table.bus)
        packet = self.o.payload
        clock = body_view(wire.CLOCK, packet.body)

        time_high = Signal(len(clock.time_high), init=self._first_time_high)
        sent, overruns = Signal(len(clock.events_sent)), Signal(WORD_BITS)
        dropped, clipped = Signal(COUNTER_BITS), Signal(COUNTER_BITS)
        for counter, pulse in [
            (self.time, self.frame_begins),
            (time_high, self.frame_begins & self.time.all()),
            (sent, self.event_sent),
            (dropped, self.event_dropped),
            (clipped, self.clipped),
            (overruns, self.overrun & ~overruns.all()),
        ]:
            with m.If(pulse):
                m.d.sync += counter.eq(counter + 1)

        period = tick_frames(self._identity.rate_hz)
        until_tick, ticks = Signal(range(period)), Signal(range(TICKS_PER_ROUND))
        clock_due, round_due, last = Signal(), Signal(), Signal()
        page, taken = Signal(range(pages)), Signal(range(descriptor.WORDS_PER_PAGE + 1))
        words = Signal(descriptor.WORDS_PER_PAGE * WORD_BITS, reset_less=True)
        m.d.comb += [packet.kind.eq(wire.Kind.STATUS), packet.time.eq(self.time)]

        with m.FSM():
            with m.State("CLOCK"):
                m.d.comb += [self.o.valid.eq(clock_due), self.idle.eq(~clock_due)]
                m.d.comb += [packet.kind.eq(wire.Kind.CLOCK), packet.channel.eq(self.run)]
                m.d.comb += [clock.time_high.eq(time_high), clock.events_sent.eq(sent)]
                m.d.comb += clock.last.eq(last)
                m.d.sync += [page.eq(0), table.index.eq(0)]
                with m.If(clock_due & self.o.ready):
                    m.d.sync += [clock_due.eq(0), round_due.eq(0)]
                    with m.If(round_due):
                        m.next = "LOSSES"
            for name, number, body, following in [
                ("LOSSES", descriptor.LOSS_PAGE, Cat(dropped, overruns), "CLIPS"),
                ("CLIPS", descriptor.CLIP_PAGE, clipped, "FETCH"),
            ]:
                with m.State(name):
                    m.d.comb += [
                        self.o.valid.eq(1),
                        packet.channel.eq(number),
                        packet.body.eq(body),
                    ]
                    with m.If(self.o.ready):
                        m.next = following
            with m.State("FETCH"):
                m.d.sync += [words.eq(Cat(words[WORD_BITS:], table.word)), taken.eq(taken + 1)]
                with m.If(taken == descriptor.WORDS_PER_PAGE):
                    m.next = "PAGE"
                with m.Else():
                    m.d.sync += table.index.eq(table.index + 1)
            with m.State("PAGE"):
                m.d.comb += [self.o.valid.eq(1), packet.channel.eq(page), packet.body.eq(words)]
                with m.If(self.o.ready):
                    m.d.sync += page.eq(page + 1)
                    m.next = "FETCH"
                    with m.If(page == pages - 1):
                        m.next = "CLOCK"

        with m.If(self.frame_begins):
            m.d.sync += until_tick.eq(until_tick - 1)
            with m.If(until_tick == 0):
                m.d.sync += [until_tick.eq(period - 1), ticks.eq(ticks + 1), clock_due.eq(1)]
                with m.If(ticks == 0):
                    m.d.sync += round_due.eq(1)
        with m.If(self.finish):
            m.d.sync += [clock_due.eq(1), round_due.eq(1), last.eq(1)]
        return m
