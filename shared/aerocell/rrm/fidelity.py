"""How much of the radio model a decision can afford. No other solver code looks at a size.

`aerocell bench --only fidelity` measures what each shortcut is worth.
"""

from dataclasses import dataclass, replace

from aerocell.numerics.packing import WIDTH
from aerocell.radio import Radio
from aerocell.radio.approx.evaluation import is_local
from aerocell.radio.receivers.uplink import Combining

MOST_SHARP_LINKS = 40_000
"""A larger network has CSI for only one point a second, and is sampled once a period: that saves a
quarter of the time, and costs 300 UAVs no SE."""

_LINK_SAMPLES = 1024  # of all O-RUs together: errors average out over them, so fewer need more each
_MOST_SAMPLES = 256  # from here on, sampling is no longer the largest error
_MOST_CORRECTED_ORUS = 16  # with more antennas the equivalent holds by itself
_MOST_SEARCHED_LINKS = 100  # worth 5% of SE to 4 UAVs, but it solves for the powers K^2 L times


@dataclass(frozen=True)
class Fidelity:
    """The accuracy of one evaluation, and the steps that are worth their time.

    Attributes:
        samples: of the fading.
        sampled_uavs: how many of its strongest UAVs each O-RU samples; None samples all.
        candidates: how many UAVs each O-RU models link by link; None models all.
        in_full: in a sub-band of up to so many UAVs, it models all in any case.
        sweeps: how far the equivalent of the central combiner is iterated.
        corrected: whether that equivalent is corrected by samples.
        searches: whether the links of a cold start get a local search.
        reuses_samples: whether, in flight, the evaluation of the last period is predicted with.
    """

    samples: int
    sampled_uavs: int | None
    candidates: int | None
    in_full: int
    sweeps: int
    corrected: bool
    searches: bool
    reuses_samples: bool

    @classmethod
    def choose(
        cls, radio: Radio, uavs: int, orus: int, combining: Combining = "lsfd"
    ) -> "Fidelity":
        """For a pass in flight, or a round of a cold start."""
        # All that an O-RU serves and some that it might, or all that it can null.
        sampled = max(WIDTH, radio.tau_p + 6, 4 * radio.antennas)
        # The central combiner cancels a UAV by what all of a victim's O-RUs hear of it.
        candidates = -(-2 * sampled // WIDTH) * WIDTH * (1 if is_local(combining) else 2)
        return cls(
            samples=min(max(_LINK_SAMPLES // orus // WIDTH, 1) * WIDTH, _MOST_SAMPLES),
            sampled_uavs=sampled,
            candidates=candidates,
            in_full=2 * candidates,  # up to there, a far sum costs more time than it saves
            sweeps=2,
            corrected=orus <= _MOST_CORRECTED_ORUS,
            searches=uavs * orus <= _MOST_SEARCHED_LINKS,
            reuses_samples=uavs * orus > MOST_SHARP_LINKS,
        )

    def in_flight(self, uavs: int) -> "Fidelity":
        """For a local combiner. With real radios the far sum would cost the weakest UAVs 4% of
        their SE. Looking further takes a quarter more time, and leaves about 2%."""
        if uavs <= self.in_full or not (self.sampled_uavs and self.candidates):
            return self
        sampled, candidates = self.sampled_uavs + WIDTH, self.candidates + WIDTH
        return replace(self, sampled_uavs=sampled, candidates=candidates)

    def of_every_link(self) -> "Fidelity":
        """The plain way, to compare with."""
        return replace(self, sampled_uavs=None, candidates=None, reuses_samples=False)

    def for_the_promise(self) -> "Fidelity":
        """For the last round of a cold start, which no measurement will correct."""
        return replace(self, samples=4 * self.samples, sweeps=3)

    def for_any_links(self) -> "Fidelity":
        """For rules that try many associations on one evaluation, as the paper's do."""
        sampled = self.sampled_uavs and max(self.sampled_uavs, 2 * WIDTH)
        return replace(self, samples=3 * self.samples, sampled_uavs=sampled, sweeps=3)
