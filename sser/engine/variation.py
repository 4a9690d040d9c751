"""How far each stage's transistors are from nominal, in sigmas of the library."""

from typing import NamedTuple

import numpy as np
from numpy import float32
from numpy.typing import NDArray

from sser.engine.compiled import inlined
from sser.engine.packs import Pack, where

OWN_WHEN_LOW, OWN_WHEN_HIGH, SHARED, LAG = range(4)


class Variation(NamedTuple):
    """The random parts are drawn anew for each strike."""

    own_sigma: float32
    shared_sigma: float32
    # One die's deviates by [signal, OWN_WHEN_LOW, ...], added to them; or no rows. LAG may be left out.
    die: NDArray[np.float32]


@inlined
def deviates(variation: Variation, signal: int, rest: Pack, own: Pack, shared: Pack) -> tuple[Pack, Pack]:
    """From standard normal draws, for a stage whose output rests at `rest`."""
    own, shared, die = own * variation.own_sigma, shared * variation.shared_sigma, variation.die
    if len(die):
        own += where(rest != 0, die[signal, OWN_WHEN_HIGH], die[signal, OWN_WHEN_LOW])
        shared += die[signal, SHARED]
    return own, shared


@inlined
def lag_deviate(variation: Variation, signal: int, lag: Pack) -> Pack:
    lag *= variation.own_sigma
    return lag + variation.die[signal, LAG] if variation.die.shape[1] > LAG else lag
