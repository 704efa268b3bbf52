"""Online autoregressive modelling for telemetry that arrives with holes.

The names in `__all__`, and `stream_ar.testing`, are the public interface. Each is imported on first
use, so that a program pays only for what it touches.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from stream_ar import testing
    from stream_ar.errors import InputError
    from stream_ar.estimate.band import psd_band
    from stream_ar.estimate.burg import burg
    from stream_ar.estimate.fill import fill_gaps
    from stream_ar.estimate.forecast import forecast
    from stream_ar.estimate.likelihood import fit_ml
    from stream_ar.estimate.regression import regress
    from stream_ar.estimate.whiten import whiten
    from stream_ar.formats.record import read
    from stream_ar.messages import Alert, Block, Break, End, Estimate, Spectrum
    from stream_ar.model import ARModel
    from stream_ar.nodes.base import Node, restore
    from stream_ar.nodes.monitor import Monitor
    from stream_ar.nodes.reconstructor import Reconstructor, reconstruct
    from stream_ar.nodes.regressor import Regressor
    from stream_ar.nodes.spectrum import BurgSpectrum
    from stream_ar.nodes.whitener import Whitener
    from stream_ar.runtime.pipeline import Pipeline

__version__ = "0.1.0"

_HOMES = {
    "ARModel": "model",
    "Alert": "messages",
    "Block": "messages",
    "Break": "messages",
    "BurgSpectrum": "nodes.spectrum",
    "End": "messages",
    "Estimate": "messages",
    "InputError": "errors",
    "Monitor": "nodes.monitor",
    "Node": "nodes.base",
    "Pipeline": "runtime.pipeline",
    "Reconstructor": "nodes.reconstructor",
    "Regressor": "nodes.regressor",
    "Spectrum": "messages",
    "Whitener": "nodes.whitener",
    "burg": "estimate.burg",
    "fill_gaps": "estimate.fill",
    "fit_ml": "estimate.likelihood",
    "forecast": "estimate.forecast",
    "psd_band": "estimate.band",
    "read": "formats.record",
    "reconstruct": "nodes.reconstructor",
    "regress": "estimate.regression",
    "restore": "nodes.base",
    "whiten": "estimate.whiten",
}

__all__ = [
    "ARModel",
    "Alert",
    "Block",
    "Break",
    "BurgSpectrum",
    "End",
    "Estimate",
    "InputError",
    "Monitor",
    "Node",
    "Pipeline",
    "Reconstructor",
    "Regressor",
    "Spectrum",
    "Whitener",
    "burg",
    "fill_gaps",
    "fit_ml",
    "forecast",
    "psd_band",
    "read",
    "reconstruct",
    "regress",
    "restore",
    "testing",
    "whiten",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name == "testing":
            return import_module("stream_ar.testing")
        if name not in _HOMES:
            raise AttributeError(f"module 'stream_ar' has no attribute {name!r}")
        value = globals()[name] = getattr(import_module(f"stream_ar.{_HOMES[name]}"), name)
        return value

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
