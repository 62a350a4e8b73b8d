"""The fair queue before the link. Follows `spikegate_golden.link.event_fifo`."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from spikegate_golden.link.event_fifo import WORDS_PER_EVENT, fifo_words
from spikegate_golden.link.wire import Kind
from spikegate_golden.registers import WORD_BITS
from spikegate_hdl.ports import EVENT


class EventFifo(wiring.Component):
    """Takes every event within ACCEPT_CYCLES, however long `o` stalls, and pulses `dropped` for
    each that it cannot keep. Events pass through RAM as 16-bit words, to need few RAM blocks."""

    PUSH_CYCLES = WORDS_PER_EVENT + 3
    ACCEPT_CYCLES = 2 * PUSH_CYCLES + 3  # a pop may have just begun
    i: Any
    o: Any
    dropped: Signal
    idle: Signal

    def __init__(self, channels: int) -> None:
        self._channels = channels
        events = stream.Signature(EVENT)
        super().__init__({"i": In(events), "o": Out(events), "dropped": Out(1), "idle": Out(1)})

    def _lane(self, event: data.View) -> Value:
        return Mux(event.kind == Kind.MARKER, self._channels, event.channel)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        words, lanes = fifo_words(self._channels), self._channels + 1
        depth = words // WORDS_PER_EVENT
        m.submodules.events = events = Memory(shape=WORD_BITS, depth=words, init=[])
        m.submodules.waiting = waiting = Memory(shape=range(depth + 1), depth=lanes, init=[])
        put, get = events.write_port(), events.read_port()
        set_waiting, get_waiting = waiting.write_port(), waiting.read_port()

        head, tail, free = (
            Signal(range(words)),
            Signal(range(words)),
            Signal(range(depth + 1), init=depth),
        )
        lane, word = Signal(range(lanes), init=lanes - 1), Signal(range(WORDS_PER_EVENT + 1))
        count = Signal(range(depth + 1), reset_less=True)
        # Padding goes in first, so that it is what falls off the end of the output register.
        padded = Cat(Const(0, WORDS_PER_EVENT * WORD_BITS - EVENT.size), self.i.payload)
        given = Signal(EVENT, reset_less=True)
        m.d.comb += [
            put.addr.eq(tail),
            put.data.eq(padded.word_select(word, WORD_BITS)),
            get.addr.eq(head),
            get.en.eq(~put.en),
            set_waiting.addr.eq(lane),
            get_waiting.addr.eq(lane),
            get_waiting.en.eq(~set_waiting.en),
            self.o.payload.eq(given),
        ]
        m.d.sync += self.dropped.eq(0)
        with m.If(self.o.ready):
            m.d.sync += self.o.valid.eq(0)
        popping = Signal()

        with m.FSM():
            with m.State("CLEAR"):
                m.d.comb += set_waiting.en.eq(1)
                m.d.sync += lane.eq(lane - 1)
                with m.If(lane == 0):
                    m.next = "CHOOSE"
            with m.State("CHOOSE"):
                m.d.comb += self.idle.eq((free == depth) & ~self.o.valid)
                m.d.sync += [word.eq(0), lane.eq(self._lane(self.i.payload)), popping.eq(0)]
                with m.If(self.i.valid):
                    m.next = "LOOK_UP"
                with m.Elif((free != depth) & ~self.o.valid):
                    m.next = "READ"
            with m.State("LOOK_UP"):
                m.next = "COUNT"
            with m.State("COUNT"):
                m.d.sync += count.eq(get_waiting.data + Mux(popping, -1, 1))
                with m.If(popping):
                    m.next = "RELEASE"
                with m.Elif(get_waiting.data < free):
                    m.d.sync += free.eq(free - 1)
                    m.next = "WRITE"
                with m.Else():
                    m.next = "DROP"
            with m.State("DROP"):
                m.d.comb += self.i.ready.eq(1)
                m.d.sync += self.dropped.eq(1)
                m.next = "CHOOSE"
            with m.State("WRITE"):
                m.d.comb += [put.en.eq(1), set_waiting.en.eq(1), set_waiting.data.eq(count)]
                m.d.sync += [tail.eq(tail + 1), word.eq(word + 1)]
                with m.If(word == WORDS_PER_EVENT - 1):
                    m.d.comb += self.i.ready.eq(1)
                    m.next = "CHOOSE"
            with m.State("READ"):
                m.d.sync += [
                    word.eq(word + 1),
                    given.eq(Cat(given.as_value()[WORD_BITS:], get.data)),
                ]
                with m.If(word == WORDS_PER_EVENT):
                    m.next = "FIND_LANE"
                with m.Else():
                    m.d.sync += head.eq(head + 1)
            with m.State("FIND_LANE"):
                m.d.sync += [lane.eq(self._lane(given)), popping.eq(1), self.o.valid.eq(1)]
                m.next = "LOOK_UP"
            with m.State("RELEASE"):
                m.d.comb += [set_waiting.en.eq(1), set_waiting.data.eq(count)]
                m.d.sync += free.eq(free + 1)
                m.next = "CHOOSE"
        return m
