"""Put together what instants and whole granules tell of one group of inputs."""

from functools import cached_property

from auxstage.reports.impact import files
from auxstage.reports.impact.files import Use
from auxstage.reports.impact.spans import Span, merged, overlapping
from auxstage.reports.impact.tracks import Track
from auxstage.selection.windows import Window, gaps


class Group:
    """What changes for one group of inputs, for instants and for granules of the mode's length.

    A whole granule can lose a long product that no instant was given, so instants alone are not enough.
    """

    def __init__(self, instants: Track, granules: Track, bounds: Span) -> None:
        self.instants, self.granules, self._bounds = instants, granules, bounds

    @cached_property
    def uses(self) -> list[Use]:
        """Return the uses of the files that come or go."""
        found = files.uses_of(self.instants.differences)
        of_granules = files.uses_of(self.granules.differences)
        return [*found, *files.only_of_granules(of_granules, found, self.granules.length)]

    @cached_property
    def of_instants(self) -> list[Span]:
        """Return the spans in which instants get other files."""
        return merged(it.span for it in self.instants.differences if it.old.files != it.new.files)

    @cached_property
    def only_of_granules(self) -> list[tuple[Span, Window, int]]:
        """Return each span in which only whole granules get other files, with one such granule and state."""
        length = self.granules.length
        noticed = merged((first - length, last) for first, last in self.of_instants)
        return [
            ((first, min(last + length, self._bounds[1])), Window.between(middle, middle + length), it.state)
            for it in self.granules.differences
            if it.old.files != it.new.files
            for first, last in gaps((noticed[at] for at in overlapping(noticed, *it.span)), *it.span)
            for middle in [(first + last) // 2]
        ]
