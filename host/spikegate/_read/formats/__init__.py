"""A reader for each family of file formats. Each gives the streams that a file holds."""
