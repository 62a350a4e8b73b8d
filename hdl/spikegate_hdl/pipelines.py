"""The pipeline for a size of either design."""

from spikegate_golden.instrument import Size
from spikegate_golden.sorter.settings import SorterSize
from spikegate_golden.velocity.size import VelocitySize
from spikegate_hdl.sorter.pipeline import SorterPipeline
from spikegate_hdl.velocity.pipeline import VelocityPipeline


def make_pipeline(
    size: Size, cycles_per_frame: int | None = None
) -> SorterPipeline | VelocityPipeline:
    """With no `cycles_per_frame` to meet, it is shaped to simulate quickly."""
    if isinstance(size, SorterSize):
        return SorterPipeline(size, cycles_per_frame)
    assert isinstance(size, VelocitySize)
    return VelocityPipeline(size, cycles_per_frame)
