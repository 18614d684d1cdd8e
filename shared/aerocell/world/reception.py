"""What a decision really delivers: on the true channel, with every interferer sampled."""

from typing import NamedTuple

import numpy as np

from aerocell.numerics.arrays import FloatArray, from_db, to_db
from aerocell.radio import Fading, Radio, Uplink
from aerocell.rrm.problem import Decision, subband_of
from aerocell.world.flaws import IDEAL, Hardware
from aerocell.world.truth import TrueLinks


class Reception(NamedTuple):
    """Of one period.

    Attributes:
        sinr: linear, in each UAV's sub-band, [uav].
        noise_rise_db: of outside interference and leakage, in the mean sub-band, [oru].
    """

    sinr: FloatArray
    se: FloatArray
    noise_rise_db: FloatArray


def receive(
    links: TrueLinks,
    sent: Decision,
    radio: Radio,
    pilot_mw: FloatArray,
    fading: Fading,
    hardware: Hardware = IDEAL,
) -> Reception:
    """Each of G sub-bands is a network of its own, with 1/G of the noise and the others' leakage.

    Args:
        fading: samples that the scheme has not seen.
    """
    band, count, (uavs, orus) = subband_of(sent), sent.subbands, sent.serving.shape
    outside = np.ones(orus) if links.noise_rise_db is None else from_db(links.noise_rise_db)
    noise = np.tile(outside / count, (count, 1))  # over the whole carrier's thermal noise
    if hardware.leakage and count > 1:
        elsewhere_mw = (band != np.arange(count)[:, None]) * sent.power_mw
        noise += hardware.leakage * elsewhere_mw @ from_db(links.gain_db - radio.noise_dbm)
    sinr = np.zeros(uavs)
    for g in np.unique(band):
        own = np.flatnonzero(band == g)
        channel = links.channel(radio, own, to_db(noise[g]), hardware.known_share)
        uplink = Uplink(channel, fading, sent.pilot[own], radio.tau_p * pilot_mw[own])
        sinr[own] = uplink.sinr(sent.power_mw[own], sent.serving[own], sent.combining)
    sinr /= 1 + hardware.distortion * sinr
    return Reception(sinr, radio.spectral_efficiency(sinr, count), to_db(noise.sum(axis=0)))
