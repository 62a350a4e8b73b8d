"""A core as plain Verilog for other projects, with its register map and a testbench."""
