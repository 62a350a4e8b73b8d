"""The sorter: a filter, then one of the stages that turn samples into events."""
