"""The parts of the monitor: its limits, and how a tripped test becomes one alert."""
