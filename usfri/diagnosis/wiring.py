"""Channels that are stored in another order than the elements. Neighbouring elements hear alike, even in speckle."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import permutations

import numpy as np
from scipy.ndimage import maximum_filter1d

from io_formats.array_types import BoolArray, ComplexArray, FloatArray, IntArray
from usfri.diagnosis.channel_data import ChannelData


@dataclass(frozen=True)
class Links:
    """The *link* of two channels is how much more alike they are than most pairs: their squared correlation.

    The *usual link* is the median of each channel's best. *Scatter* is the standard deviation of all pairs' links.
    """

    stretch: int = 16
    """Channels are correlated over stretches of this many reciprocal bandwidths, in which an echo keeps its delay."""
    broken_share: float = 0.5
    """The link between two stated neighbours is broken if it is under this share of the usual link."""
    sure_evidence: float = 5.0
    """Another order is surely right if its links gain this many standard deviations over the stated order's."""
    tolerated_loss: float = 0.3
    """An order is still worth imaging if its links lose less than this share of one usual link."""
    least_link: float = 3.0
    """A link is real at this many times the scatter, which the best of the chance links stays under."""
    second_neighbour: float = 0.5
    """The link to the next neighbour but one has this weight."""
    most_orders: int = 4
    """At most this many of the best-linked orders are imaged."""


LINKS = Links()


@dataclass(frozen=True, eq=False)
class Rewiring:
    """Channel i belongs to the element ``elements[i]``. The links gain ``evidence`` standard deviations."""

    elements: IntArray
    cause: str
    evidence: float


def likely_rewirings(data: ChannelData, *, is_blurred: bool) -> list[Rewiring]:
    """The orders that link the channels at least as well as the stated one does: usual ones first, then by merit.

    With ``is_blurred``, the commonest follow them, since at a fine pitch an echo links all channels alike.
    """
    # Elements that were given their places one by one need not be in a row by their numbers.
    if np.ptp(np.sign(np.diff(data.stated.probe.x))):
        return []
    # Channels can be compared only where they listen together.
    if data.usable.sum(axis=1).max() < 2:
        return []
    is_live, stretches = np.asarray(data.usable.any(axis=0)), _stretches(data)
    if not stretches.size or (not is_blurred and _is_unbroken(stretches[:, is_live], data.usable[:, is_live])):
        return []
    links, scatter = _links(stretches, data.usable)
    best = links.max(axis=1)
    usual, stated = float(np.median(best[is_live])), _neighbours(np.arange(len(links)), is_live)
    # Above a shallow point, mirror-image channels are more alike than neighbours are. So if no link between stated
    # neighbours is broken, better links elsewhere are no evidence against the stated order.
    beside = np.diag(links[np.ix_(is_live, is_live)], 1)
    is_whole = (
        beside.min() > LINKS.least_link * scatter and (beside > LINKS.broken_share * maximum_filter1d(beside, 3)).all()
    )
    chain, found, common = _chained(links, np.flatnonzero(is_live)), [], []
    for cause, elements in (*_usual_orders(len(links)), ("The channels seem to be out of order.", chain)):
        changes = _neighbours(elements, is_live) - stated
        if not changes.any():
            continue
        made, broken = np.maximum(changes, 0), np.maximum(-changes, 0)
        gained, lost = float((made * links).sum()), float((broken * links).sum())
        if elements is chain:
            # The chain was built from the best of many links, which flatters it: channels on either side of a point
            # are alike too. So it is credited only with its weaker links, less what chance could give.
            gained = (np.quantile(links[made == made.max()], 0.3) - LINKS.least_link * scatter) * made.sum()
        # A channel that hears nothing is linked to none, and that is no break.
        gained = min(gained, float((broken * np.minimum(best[:, None], best)).sum()))
        evidence = (
            (lost < LINKS.broken_share * gained and not is_whole)
            * max(gained - lost, 0)
            / (scatter * np.sqrt(2 * made.sum()) + 1e-20)
        )
        rewiring, gain = Rewiring(elements, cause, float(evidence)), float((changes * links).sum())
        if evidence > LINKS.sure_evidence or (
            gain > -LINKS.tolerated_loss * usual and usual > LINKS.least_link * scatter
        ):
            found.append(((elements is chain, -gain), rewiring))
        # Dealing the channels into two halves would also focus an array whose pitch was stated twice too large.
        is_worse = gain < -usual - LINKS.least_link * scatter * np.sqrt(2 * made.sum())
        if is_blurred and not is_worse and any(np.array_equal(elements, order) for order in _commonest(len(links))):
            common.append(rewiring)
    best_linked = sorted(found, key=lambda pair: pair[0][1])[: LINKS.most_orders]
    likely = [rewiring for _, rewiring in sorted(best_linked, key=lambda pair: pair[0])]
    return likely + [rewiring for rewiring in common if rewiring not in likely]


def _links(stretches: ComplexArray, usable: BoolArray) -> tuple[FloatArray, float]:
    """How much more alike each two channels are than most pairs, and the standard deviation of that among them."""
    together = usable.T.astype(np.float32) @ usable
    links = (np.abs(stretches @ stretches.conj().transpose(0, 2, 1)) ** 2).sum(axis=0) / np.maximum(together, 1)
    is_pair = (together > 0) & ~np.eye(len(links), dtype=bool)
    links = np.where(is_pair, links - np.median(links[is_pair]), 0)
    return links, 1.5 * float(np.median(np.abs(links[is_pair])))


def _stretches(data: ChannelData) -> ComplexArray:
    """(stretch, channel, time), less what all channels share: a wall, or interference, links any two."""
    oversampling = data.stated.sampling_frequency / data.band.width
    stride = max(1, int(oversampling / 1.4))
    length = round(LINKS.stretch * oversampling / stride)
    values = data.levelled[..., ::stride]
    count = values.shape[-1] // length
    values = values[..., : count * length].reshape(*values.shape[:2], count, length).transpose(0, 2, 1, 3)
    shared = values.sum(axis=2, keepdims=True) / data.usable.sum(axis=1, dtype=np.float32).clip(1)[:, None, None, None]
    # Subtract the shared part only as far as each channel holds it, or the subtraction itself would link them.
    held = (values @ shared.conj().swapaxes(2, 3)).real / ((np.abs(shared) ** 2).sum(axis=3, keepdims=True) + 1e-20)
    return (values - held.clip(0, 1) * shared).reshape(-1, values.shape[2], length)


def _is_unbroken(stretches: ComplexArray, usable: BoolArray) -> bool:
    """A quick look: all neighbours are linked, better than the next but one, and the two ends are not."""

    def links(lag: int) -> FloatArray:
        products = np.einsum("sct,sct->sc", stretches, np.roll(stretches, -lag, axis=1).conj())
        return (np.abs(products) ** 2).sum(axis=0) / (usable & np.roll(usable, -lag, axis=1)).sum(axis=0).clip(1)

    chance = np.median(links(stretches.shape[1] // 3))
    first, second = links(1) - chance, links(2) - chance
    usual = float(np.median(first))
    return bool(first[:-1].min() > LINKS.broken_share * usual > first[-1] and usual > max(np.median(second), 0))


def _neighbours(elements: IntArray, is_live: BoolArray) -> FloatArray:
    """The weight of each pair of channels (upper triangle) as neighbours. Dead channels are passed over."""
    channels = np.argsort(elements)
    channels, weights = channels[is_live[channels]], np.zeros((len(elements), len(elements)), dtype=np.float32)
    for lag, weight in ((1, 1.0), (2, LINKS.second_neighbour)):
        weights[np.minimum(channels[:-lag], channels[lag:]), np.maximum(channels[:-lag], channels[lag:])] = weight
    return weights


def _commonest(count: int) -> list[IntArray]:
    """The halves exchanged, the even elements first and its inverse, and the two middle quarters exchanged."""
    stated, dealt = np.arange(count), np.argsort(np.arange(count) % 2, kind="stable")
    quarters = np.array_split(stated, 4)
    return [
        np.roll(stated, count // 2),
        dealt,
        np.argsort(dealt),
        np.concatenate([quarters[each] for each in (0, 2, 1, 3)]),
    ]


def _usual_orders(count: int) -> Iterator[tuple[str, IntArray]]:
    """What connectors, multiplexers and reshaped arrays make of the elements' order."""
    stated, half = np.arange(count), count // 2
    yield "The two halves of the array seem to be exchanged.", np.roll(stated, half)
    yield "The second half of the channels seems to be reversed.", np.append(stated[:half], stated[half:][::-1])
    yield "The first half of the channels seems to be reversed.", np.append(stated[:half][::-1], stated[half:])
    for ways in (2, 4, 8):
        dealt = np.argsort(stated % ways, kind="stable")
        yield "The channels seem to be interleaved.", dealt
        yield "The channels seem to be interleaved.", np.argsort(dealt)
    for size in (size for size in sorted({2, 4, 8, 16, 32, 64, count // 4}) if count % size == 0 and count > 2 * size):
        banks = stated.reshape(-1, size)
        yield f"The channels seem to be reversed in banks of {size}.", banks[:, ::-1].ravel()
        if len(banks) <= 4:
            orders = [list(order) for order in permutations(range(len(banks)))]
        else:
            orders = [list(np.arange(len(banks)) ^ 1)] * (len(banks) % 2 == 0)
        for order in orders:
            if not np.array_equal(elements := banks[order].ravel(), np.roll(stated, half)):
                yield f"Banks of {size} channels seem to have changed places.", elements


def _chained(links: FloatArray, live: IntArray) -> IntArray:
    """Any other order: join the live channels into one chain, the strongest links first. Dead ones stay in place."""
    chains = {channel: [channel] for channel in live.tolist()}  # by each of their two ends
    firsts, seconds = np.unravel_index(np.argsort(-np.triu(links - links.min() + 1, 1), axis=None), links.shape)
    for first, second in zip(firsts.tolist(), seconds.tolist(), strict=True):
        if first in chains and second in chains and chains[first] is not chains[second]:
            left, right = chains.pop(first), chains.pop(second)
            chain = (left if left[-1] == first else left[::-1]) + (right if right[0] == second else right[::-1])
            chains[chain[0]] = chains[chain[-1]] = chain
            if len(chain) == len(live):
                break
    elements = np.arange(len(links))
    elements[chain if np.median(np.diff(chain)) > 0 else chain[::-1]] = live
    return elements
