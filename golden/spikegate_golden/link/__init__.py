"""What both instruments share on the way to the host: packets, status, FIFO and triggers."""
