"""Packet bytes: the engines that make them and the decoder that reads them."""
