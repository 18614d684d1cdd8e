"""The radio model in plain float64 NumPy, straight from its formulas, to check the kernel."""

import numpy as np
from scipy.linalg import block_diag


def link_statistics(csi, radio):
    """The mean, [uav, oru, antenna], and covariance, [uav, oru, antenna, antenna], over noise."""
    gain = 10 ** ((csi.gain_db - radio.noise_dbm) / 10)
    angle, spread = np.radians(csi.angle_deg), np.radians(csi.spread_deg)
    n = np.arange(radio.antennas)
    lag = n[:, None] - n
    amplitude = np.sqrt(gain * csi.k_factor / (csi.k_factor + 1))
    mean = amplitude[..., None] * np.exp(1j * np.pi * n * np.sin(angle)[..., None])
    angle, spread = angle[..., None, None], spread[..., None, None]
    shape = np.exp(
        1j * np.pi * lag * np.sin(angle) - (spread * np.pi * lag * np.cos(angle)) ** 2 / 2
    )
    return mean, (gain / (csi.k_factor + 1))[..., None, None] * shape


def _hermitian(matrices):
    return matrices.conj().swapaxes(-1, -2)


def _central(channel, estimate, error, power, serving):
    """Builds each combiner, and applies it to the true channels, [uav, oru, antenna, sample]."""
    result = np.empty(len(power))
    for k, own in enumerate(serving):
        true, known = (
            a[:, own].reshape(len(power), -1, a.shape[-1]).T for a in (channel, estimate)
        )
        noise = block_diag(*np.einsum("k,klmn->lmn", power, error[:, own])) + np.eye(true.shape[1])
        combiner = np.linalg.solve(known * power @ _hermitian(known) + noise, known[..., k, None])
        g = (_hermitian(combiner) @ true)[:, 0]
        signal = power[k] * abs(g[:, k].mean()) ** 2
        received = np.mean(abs(g) ** 2, axis=0) @ power + np.sum(abs(combiner) ** 2) / len(g)
        result[k] = signal / (received - signal)
    return result


def sinr(mean, covariance, pilot, pilot_energy, power, serving, combining, samples, rng):
    """Simulates channels, pilot signals and estimates, and averages g g^H over all O-RU pairs."""
    uavs, orus, antennas = mean.shape

    def gaussian(*shape):
        return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)

    values, vectors = np.linalg.eigh(covariance)
    root = vectors * np.sqrt(np.maximum(values, 0))[..., None, :]
    scattered = root @ gaussian(uavs, orus, antennas, samples)
    los = mean[..., None] * np.exp(2j * np.pi * rng.random((uavs, orus, 1, samples)))
    estimate, error = los.copy(), np.empty_like(covariance)
    for t in np.unique(pilot):
        sharers = np.flatnonzero(pilot == t)
        psi = np.eye(antennas) + sum(pilot_energy[i] * covariance[i] for i in sharers)
        received = gaussian(orus, antennas, samples)
        received += sum(np.sqrt(pilot_energy[i]) * scattered[i] for i in sharers)
        for k in sharers:
            gain = np.sqrt(pilot_energy[k]) * _hermitian(np.linalg.solve(psi, covariance[k]))
            estimate[k] += gain @ received
            error[k] = covariance[k] - np.sqrt(pilot_energy[k]) * gain @ covariance[k]

    if combining == "central":
        return _central(los + scattered, estimate, error, power, serving)
    columns = estimate.transpose(1, 3, 2, 0)  # [oru, sample, antenna, uav]
    background = np.eye(antennas) + np.einsum("k,klmn->lmn", power, error)
    combiner = np.linalg.solve(columns * power @ _hermitian(columns) + background[:, None], columns)
    g = _hermitian(combiner) @ (los + scattered).transpose(1, 3, 2, 0)  # [oru, sample, k, i]
    beta = (np.trace(covariance, axis1=2, axis2=3).real + (abs(mean) ** 2).sum(axis=2)) / antennas

    result = np.empty(uavs)
    for k in range(uavs):
        own = np.flatnonzero(serving[k])
        signal = g[own, :, k, k].mean(axis=1)
        disturbance = g[own, :, k, :] * np.sqrt(power)
        disturbance[:, :, k] -= np.sqrt(power[k]) * signal[:, None]
        flat = disturbance.reshape(len(own), -1)
        noise = (abs(combiner[own, :, :, k]) ** 2).sum(axis=2).mean(axis=1)
        total = flat @ _hermitian(flat) / samples + np.diag(noise)
        weight = np.linalg.solve(total, signal) if combining == "lsfd" else np.sqrt(beta[k, own])
        result[k] = (
            power[k] * abs(np.vdot(weight, signal)) ** 2 / np.vdot(weight, total @ weight).real
        )
    return result
