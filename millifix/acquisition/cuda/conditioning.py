"""The steps of `millifix.samples.conditioning`, for several captures and with no wait for the host."""

import numpy as np

from millifix.acquisition.cuda.device import Device, DeviceArray
from millifix.samples.conditioning import BANDS, TAPER_SHARE, Layout


def condition(device: Device, samples: DeviceArray, layout: Layout) -> tuple[DeviceArray, DeviceArray]:
    """Return by capture the spectrum, lowest frequency first, and each band's share of a sample's power."""
    count = samples.shape[0]
    width = layout.size // BANDS
    means = device.survey("survey_parts", count, layout.sample_count, samples)
    floors = device.zeros((count,), np.float64)
    leaky = device.zeros((count,), np.int64)
    first_band = -(-(layout.size // 2 + layout.low_bin) // width)
    last_band = (layout.size // 2 + layout.high_bin) // width
    # The second pass tapers what the first found leaky. Asking whether any was would stall the queue.
    for _ in range(2):
        spectra, outside = _baseband(device, samples, means, leaky, layout)
        bands = device.survey("survey_bands", count * BANDS, width, spectra, floors, layout.size)
        device.launch("find_floor", count * BANDS, bands, outside, floors, leaky, first_band, last_band)

    bands = device.survey("survey_bands", count * BANDS, width, spectra, floors, layout.size)
    gains = device.empty((count, BANDS), np.float32)
    powers = device.empty((count, BANDS), np.float64)
    filled = layout.sample_count / layout.transform_size
    device.launch("weigh_bands", gains.size, bands, floors, gains, powers, layout.size, filled)
    device.launch("excise", spectra.size, spectra, floors, gains, layout.size)
    return spectra, powers


def _baseband(
    device: Device, samples: DeviceArray, means: DeviceArray, leaky: DeviceArray, layout: Layout
) -> tuple[DeviceArray, DeviceArray]:
    """The bins that are kept, and a survey that bounds the power of any tone among the others."""
    count = samples.shape[0]
    size = layout.transform_size
    centred = device.empty((count, size), np.complex64)
    edge = int(layout.sample_count * TAPER_SHARE)
    device.launch("centre", centred.size, samples, means, leaky, centred, layout.sample_count, size, edge)
    transforms = device.fft(centred)
    spectra = device.empty((count, layout.size), np.complex64)
    bins = (layout.centre_bin, layout.low_bin, layout.high_bin)
    device.launch("select_band", spectra.size, transforms, spectra, size, layout.size, *bins)
    return spectra, device.survey("survey_parts", count, size, transforms)
