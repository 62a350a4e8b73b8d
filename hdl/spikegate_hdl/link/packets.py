"""Frames packets for the serial line. Bit-exact with `spikegate_golden.link.wire`."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import crc, data, stream, wiring
from amaranth.lib.wiring import In, Out

from spikegate_golden.link import wire
from spikegate_hdl.ports import EVENT

PAYLOAD = data.StructLayout(
    {
        "kind": wire.KIND_BITS,
        "sequence": wire.SEQUENCE_BITS,
        "channel": wire.CHANNEL_BITS,
        "time": wire.TIME_BITS,
        "body": wire.BODY_BITS,
    }
)
CRC = crc.Algorithm(
    crc_width=16,
    polynomial=wire.CRC_POLYNOMIAL,
    initial_crc=wire.CRC_INITIAL,
    reflect_input=False,
    reflect_output=False,
    xor_output=0,
)(data_width=8)


class PacketSender(wiring.Component):
    """Turns each packet on `i` into 14 bytes on `o`. All but replies are numbered, from 0 after
    each pulse on `restart`."""

    i: Any
    o: Any
    restart: Signal

    def __init__(self) -> None:
        super().__init__(
            {"i": In(stream.Signature(EVENT)), "o": Out(stream.Signature(8)), "restart": In(1)}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.crc = check = CRC.create()
        packet, payload = self.i.payload, Signal(PAYLOAD.size, reset_less=True)
        sequence, index = Signal(wire.SEQUENCE_BITS), Signal(range(wire.PACKET_BYTES))
        is_reply = packet.kind == wire.Kind.REPLY
        m.d.comb += [self.i.ready.eq(~self.o.valid), check.start.eq(~self.o.valid)]
        m.d.comb += check.data.eq(payload[:8])

        with m.If(~self.o.valid):
            fields = packet.kind, Mux(is_reply, 0, sequence), packet.channel, packet.time
            m.d.sync += [payload.eq(Cat(*fields, packet.body)), self.o.valid.eq(self.i.valid)]
            with m.If(self.i.valid & ~is_reply):
                m.d.sync += sequence.eq(sequence + 1)
        with m.Elif(self.o.ready):
            m.d.sync += index.eq(index + 1)
            with m.If(index == wire.PACKET_BYTES - 1):
                m.d.sync += [index.eq(0), self.o.valid.eq(0)]
        with m.If(self.restart):
            m.d.sync += sequence.eq(0)

        with m.Switch(index):
            with m.Case(0):
                m.d.comb += self.o.payload.eq(wire.SYNC)
            with m.Case(wire.PACKET_BYTES - 2):
                m.d.comb += self.o.payload.eq(check.crc[8:])
            with m.Case(wire.PACKET_BYTES - 1):
                m.d.comb += self.o.payload.eq(check.crc[:8])
            with m.Default():
                m.d.comb += [self.o.payload.eq(payload[:8]), check.valid.eq(self.o.ready)]
                with m.If(self.o.ready):
                    m.d.sync += payload.eq(payload[8:])
        return m
