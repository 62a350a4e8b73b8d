"""Ways to watch a recording. None of them can hold it up."""
