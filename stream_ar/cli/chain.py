"""The flags of the standard chain, which `process` and `watch` share."""

from dataclasses import replace
from functools import wraps
from typing import Any

from stream_ar.cli.arguments import Command, flags
from stream_ar.options.monitor import MonitorOptions
from stream_ar.options.reconstructor import ReconstructorOptions
from stream_ar.options.spectrum import SpectrumOptions
from stream_ar.options.whitener import WhitenerOptions


def chain_flags(command: Command) -> Command:
    """Pass a command `chain`: the options of reconstructor, spectrum, whitener and monitor."""

    @flags("reconstructor", ReconstructorOptions)
    @flags(
        "spectrum",
        SpectrumOptions,
        names={"order": "spectrum_order", "forgetting": "spectrum_forgetting"},
        defaults={"forgetting": 0.9999},  # a run of months must follow its signal
    )
    @flags("monitor", MonitorOptions)
    @wraps(command)
    def with_chain(
        reconstructor: ReconstructorOptions,
        spectrum: SpectrumOptions,
        monitor: MonitorOptions,
        **given: Any,
    ) -> Any:
        # A signal that needs this order to be filled may need it to be whitened.
        if spectrum.max_order == SpectrumOptions.max_order:
            spectrum = replace(spectrum, max_order=max(spectrum.max_order, reconstructor.order))
        return command(chain=[reconstructor, spectrum, WhitenerOptions(), monitor], **given)

    return with_chain
