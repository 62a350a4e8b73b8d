"""The board at the far end of a serial port, and what it is loaded with."""
