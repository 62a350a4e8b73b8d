"""The 12-bit converters that sample as CS falls: the MAX11665, and the Pmod AD1's two AD7476A."""

from collections.abc import Sequence

from amaranth import Cat, Const, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from spikegate_golden.errors import require_range
from spikegate_golden.instrument import SAMPLE_BITS
from spikegate_hdl.adc.channel_order import ChannelOrder
from spikegate_hdl.adc.converter import Converter, Pace, every
from spikegate_hdl.adc.serial_reader import WORD_BITS, SerialReader

DEFAULT_MSB_FALL = 2
_BITS = 12
_QUIET_NS = 100  # the AD7476A's data floats for 36 ns, and must then rest for 50


class _TwelveBit(Converter):
    """Mid-scale becomes zero, and the code fills the top of the sample."""

    def __init__(
        self, pace: Pace, name: str, lines: Sequence[str], sclk_ns: float, leading_bits: int
    ) -> None:
        self._lines, self._leading_bits = lines, leading_bits
        self._reader = SerialReader(len(lines), 1, pace.cycles(sclk_ns / 2), launch_on_rise=False)
        pace.require_time(
            f"reading the {name}", self._reader.cs_low_cycles + pace.cycles(_QUIET_NS)
        )
        pins = {"cs_n": Out(1, init=1), "sclk": Out(1, init=1)} | dict.fromkeys(lines, In(1))
        super().__init__(pace, len(lines), pins)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.reader = reader = self._reader
        m.submodules.order = order = ChannelOrder(self.channels, 1)
        wiring.connect(m, order.o, wiring.flipped(self.o))
        awake = Signal()  # the first frame only wakes the chip
        with m.If(reader.valid):
            m.d.sync += awake.eq(1)
        m.d.comb += [
            reader.start.eq(every(m, self.pace.frame_cycles, "frame_timer")),
            self.pins.cs_n.eq(reader.cs_n),
            self.pins.sclk.eq(reader.sclk),
            reader.lines.eq(Cat(getattr(self.pins, name) for name in self._lines)),
            order.valid.eq(reader.valid & awake),
        ]
        for line in range(self.channels):
            code = reader.o[line][: WORD_BITS - self._leading_bits][-_BITS:]
            m.d.comb += order.i[line].eq(Cat(Const(0, SAMPLE_BITS - _BITS), code[:-1], ~code[-1]))
        return m


class Max11665(_TwelveBit):
    """`msb_fall` is the fall of SCLK that launches D11. Published drivers disagree by one."""

    def __init__(self, pace: Pace, msb_fall: int = DEFAULT_MSB_FALL) -> None:
        require_range("--msb-fall", msb_fall, 1, WORD_BITS - _BITS)
        super().__init__(pace, "MAX11665", ["dout"], sclk_ns=125, leading_bits=msb_fall)


class PmodAd1(_TwelveBit):
    def __init__(self, pace: Pace, channels: int) -> None:
        # The chip allows 50 ns; 80 leave 40 for the FPGA's pins and the wires.
        super().__init__(pace, "Pmod AD1", ["d0", "d1"][:channels], sclk_ns=80, leading_bits=4)
