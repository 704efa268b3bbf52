"""The topics under which JSON and MessagePack are published."""

SAMPLES = b"samples"
ALERTS = b"alerts"
END = b"end"
SPECTRA = b"spectra"
ESTIMATES = b"estimates"
HEALTH = b"health"

# A subscription to everything gets these. The others are bulky or chatty, and are sent only to
# those who name them: a plotter would make a curve of each bin of each spectrum.
USUAL = (SAMPLES, ALERTS, END)
ALL = (*USUAL, SPECTRA, ESTIMATES, HEALTH)
