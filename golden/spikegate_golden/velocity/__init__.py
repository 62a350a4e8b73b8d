"""The velocity analyser: decimator, filter, beams, centroid and picker, in that order."""
