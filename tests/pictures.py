"""Read values off a map as a person would: by position, colour and legend."""

import io

import numpy as np
from PIL import Image, ImageColor


def pixel_of(latitudes, longitudes, width):
    rows = np.minimum((90 - np.asarray(latitudes)) * width / 360, width // 2 - 1)
    return rows.astype(int), ((np.asarray(longitudes) + 180) % 360 * width / 360).astype(int) % width


def colours_at(png, latitudes, longitudes):
    pixels = np.asarray(Image.open(io.BytesIO(png)), int)
    return pixels[pixel_of(latitudes, longitudes, pixels.shape[1])]


def share_that_shows(png, legend, latitudes, longitudes, values):
    """Of these values, to 3 % of the scale. Lines and labels hide some."""
    stops = np.array([[float(e["label"]), *ImageColor.getrgb(e["colour"])] for e in legend["entries"]])
    steps = np.linspace(stops[0, 0], stops[-1, 0], 100)
    scale = np.array([np.interp(steps, stops[:, 0], channel) for channel in stops.T[1:]]).T
    nearest = np.abs(colours_at(png, latitudes, longitudes)[:, None] - scale).sum(axis=2).argmin(axis=1)
    return np.mean(np.abs(steps[nearest] - values) < 0.03 * np.ptp(steps))
