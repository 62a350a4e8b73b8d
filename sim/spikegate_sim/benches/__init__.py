"""One cocotb bench for each block. The tests under `tests/hdl` build and run them."""
