"""Processed streams to show, and a plain client, for the dashboard's tests."""

import http.client
import json
from urllib.parse import urlencode, urlsplit

import numpy as np

from stream_ar.messages import Block, Spectrum

RATE = 100.0


def processed(start, stop, channels=("x", "y"), scale=1.0, offset=0.0, spike=None):
    """A block with a fill in every tenth slot, and then its spectrum."""
    shape = (stop - start, len(channels))
    noise = np.random.default_rng(start).standard_normal(shape)
    filled = np.broadcast_to(np.arange(start, stop)[:, None] % 10 == 9, shape)
    if spike is not None:
        noise[spike - start, -1] = 50
    block = Block(
        offset + scale * noise,
        start,
        RATE,
        channels,
        std=scale * filled,
        filled=filled,
        whitened=np.where(filled, np.nan, noise),
    )
    ones = np.ones(len(channels))
    coefficients = np.outer(ones, [1.5, -0.7])
    variances = min(scale, 1e150) ** 2 * ones
    return [block, Spectrum(stop, RATE, channels, coefficients, variances, offset * ones, ones)]


def write(sink, *messages):
    for message in messages:
        sink.write(message)


def get(url, path="/", headers=None, method="GET"):
    """The response to one request, with its `.body` read."""
    connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=60)
    try:
        connection.request(method, path, headers=headers or {})
        response = connection.getresponse()
        response.body = response.read()
        return response
    finally:
        connection.close()


def ask(url, view, **query):
    response = get(url, f"/v1/{view}?{urlencode(query)}")
    assert response.status == 200, response.body
    return json.loads(response.body)
