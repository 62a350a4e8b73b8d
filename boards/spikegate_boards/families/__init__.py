"""FPGA families: how each makes its clock, and which tools turn Verilog into a bitstream."""
