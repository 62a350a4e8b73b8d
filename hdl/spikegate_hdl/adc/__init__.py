"""Converter controllers: from a chip's pins to a stream of signed 16-bit samples."""
