"""How true the monitor's alerts are. Run it with the names of some parts, or none for all."""

import csv
import json
import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

import stream_ar as sar
from benchmarks import alert_scenes as scenes
from benchmarks.alert_scenes import BEFORE, alerts_of, drive, lose, noise
from benchmarks.harness import print_table, real_data
from stream_ar.estimate.simulation import SPACECRAFT, burst_loss
from stream_ar.samples import Floats

Row = list[object]
Windows = list[tuple[int, int]]

DEADLINE = 600  # samples


def _kinds(found: list[tuple[int, sar.Alert]]) -> str:
    counts = Counter(alert.kind for _, alert in found)
    return ", ".join(f"{count} {kind}" for kind, count in counts.most_common())


def calibration() -> None:
    """Alerts on ideal innovations at 30% loss, against the number asked for."""
    rows: list[Row] = []
    for rate, blocks in ((1e-3, 1), (1e-4, 5), (1e-6, 150), (1e-8, 2000)):
        random, monitor = np.random.default_rng(0), sar.Monitor(false_alarm_rate=rate)
        found, samples = [], 0
        for number in range(blocks):
            w = lose(random, random.standard_normal((65_536, 16)), 0.3)
            samples += np.count_nonzero(w == w)
            out = monitor.push(sar.Block(w, number * len(w), whitened=w))
            found += [(0, message) for message in out if isinstance(message, sar.Alert)]
        rows.append([f"{rate:g}", f"{samples:,}", samples * rate, len(found), _kinds(found)])
    print_table(["rate", "measured samples", "asked for", "raised", "kinds"], rows)


def chain_calibration() -> None:
    """The same through BurgSpectrum and Whitener, on 100 channels of AR(2) noise."""
    rows: list[Row] = []
    for rate, slots in ((1e-4, 40_000), (1e-5, 150_000), (1e-6, 400_000)):
        y = noise(np.random.default_rng(3), slots, 100)
        nodes = [sar.BurgSpectrum(), sar.Whitener(), sar.Monitor(false_alarm_rate=rate)]
        found, samples = alerts_of(y, nodes), np.count_nonzero(y == y)
        rows.append([f"{rate:g}", f"{samples:,}", samples * rate, len(found), _kinds(found)])
    print_table(["rate", "measured samples", "asked for", "raised", "kinds"], rows)


def _quiet_cases() -> Iterator[tuple[str, Floats, list[sar.Node]]]:
    random = np.random.default_rng(1)

    def learned(**options: object) -> list[sar.Node]:
        return [sar.BurgSpectrum(**options), sar.Whitener()]  # type: ignore[arg-type]

    yield "one channel, whole chain", noise(random, 4_000_000, 1), [sar.Reconstructor(), *learned()]
    yield "one channel, known model", noise(random, 4_000_000, 1), [sar.Whitener(model=BEFORE)]
    yield "200 channels of 20,000", noise(random, 20_000, 200), learned()
    yield "2,000 channels of 2,000", noise(random, 2000, 2000), learned()
    yield "forgetting 0.9999", noise(random, 40_000, 100), learned(forgetting=0.9999)
    yield "forgetting 0.999", noise(random, 20_000, 200), learned(forgetting=0.999)
    yield "a refit every 100", noise(random, 20_000, 200), learned(every=100)
    yield "order 16", noise(random, 20_000, 200), learned(order=16)
    yield "order 64, no loss", noise(random, 20_000, 200, loss=0), learned(order=64)
    yield "70% loss", noise(random, 20_000, 200, loss=0.7), learned()
    yield "gaps of 5 to 15", burst_loss(noise(random, 20_000, 200, loss=0), 0.03), learned()
    long_gaps = burst_loss(noise(random, 20_000, 200), 0.0005, lengths=(100, 450))
    yield "gaps of 100 to 450", long_gaps, learned()
    yield "pole at 0.999", noise(random, 20_000, 200, sar.ARModel([0.999])), learned()
    yield "sharp AR(4)", noise(random, 20_000, 200, SPACECRAFT[2].models[0]), learned()
    for count in (1, 4, 16):
        y = np.round(noise(random, 20_000, 200) / count + random.random(200))
        yield f"counts of {count} sigma", y, learned()
    slow = np.round(noise(random, 20_000, 200, sar.ARModel([0.999])) / 20)
    yield "pole at 0.999, counts of 20 sigma", slow, learned()
    yield "Laplace noise", lose(random, drive(random.laplace(size=(20_000, 200))), 0.3), learned()
    yield "Student's t(4)", lose(random, drive(random.standard_t(4, (20_000, 200))), 0.3), learned()


def quiet() -> None:
    """Alerts on 4 million slots in which nothing happens, at 30% loss unless said."""
    print_table(
        ["noise", "alerts", "kinds"],
        (
            [name, len(found), _kinds(found)]
            for name, values, nodes in _quiet_cases()
            for found in [alerts_of(values, [*nodes, sar.Monitor()])]
        ),
    )


def _score(event: scenes.Event, onsets: tuple[int, ...], runs: int) -> Row:
    random = np.random.default_rng(2)
    delays, errors, right, extra = [], [], 0, 0
    for onset in onsets:
        by_channel = defaultdict(list)
        for place, alert in alerts_of(scenes.scene(event, random, onset, runs)):
            if place > onset:
                by_channel[alert.channel].append((place, alert))
        for (place, alert), *others in by_channel.values():
            extra += len(others)
            if place <= onset + DEADLINE:
                right += alert.kind == event.kind
                delays.append(place - onset)
                errors.append(alert.index - onset)
    low, high = np.percentile(errors, [5, 95]).round().astype(int)
    return [event.name, len(delays), right, int(np.median(delays)), f"{low} to {high}", extra]


def events(onsets: tuple[int, ...] = (3000, 5000, 8300, 12_700, 20_000), runs: int = 80) -> None:
    """Each event on 400 independent channels of AR(2) noise at 20% loss, with a learned model."""
    print_table(
        ["event", "found in time", "right kind", "delay", "onset error", "further alerts"],
        (_score(event, onsets, runs) for event in scenes.EVENTS),
    )


def ligo() -> None:
    """Every alert on 32 s of Hanford strain at order 512."""
    strain = np.load(real_data("ligo/gw150914_h1.npy"))
    chains: dict[str, list[sar.Node]] = {
        "learned on the stream": [sar.BurgSpectrum(order=512), sar.Whitener()],
        "fitted to the record": [sar.Whitener(model=sar.burg(strain, order=512))],
    }
    print_table(
        ["model", "seconds", "kind", "strength", "text"],
        (
            [name, f"{alert.index / 4096:.3f}", alert.kind, alert.strength, alert.text]
            for name, nodes in chains.items()
            for _, alert in alerts_of(strain, [*nodes, sar.Monitor()])
        ),
    )


def labelled_series() -> Iterator[tuple[str, Floats, int, Windows]]:
    """Each series with the index at which its labels start to apply, and their windows."""
    folder = real_data("labelled")
    for key, spans in json.loads((folder / "nab_windows.json").read_text()).items():
        if (path := folder / key.split("/")[1]).exists():
            table = pd.read_csv(path, index_col=0, parse_dates=True)["value"]
            grid = table[~table.index.duplicated()].asfreq(table.index[1] - table.index[0])
            windows = [(int(a), int(b)) for a, b in map(grid.index.searchsorted, spans)]
            yield path.stem.removesuffix("_system_failure"), grid.to_numpy(), 0, windows
    with (folder / "smap_msl_anomalies.csv").open() as file:
        labels = {row["chan_id"]: row["anomaly_sequences"] for row in csv.DictReader(file)}
    for name in ("P-1", "E-1", "F-7"):
        table = pd.read_csv(folder / f"{name}.csv")
        test = int((table["split"] == "train").sum())
        windows = [(test + a, test + b) for a, b in json.loads(labels[name])]
        yield name, table["value"].to_numpy(), test, windows


def labelled() -> None:
    """Default settings on every labelled series. An alert is true if it began inside a window."""
    counts = {}
    for name, values, first, windows in labelled_series():
        onsets = np.array([alert.index for _, alert in alerts_of(values) if alert.index >= first])
        inside = np.array([(a <= onsets) & (onsets <= b) for a, b in windows])
        covered, slots = sum(b + 1 - a for a, b in windows), len(values) - first
        true, found = inside.any(axis=0).sum(), inside.any(axis=1).sum()
        counts[name] = np.array([len(onsets), true, len(windows), found, covered, slots])
    counts["all"] = np.sum(list(counts.values()), axis=0)
    print_table(
        ["series", "alerts", "precision", "by chance", "recall"],
        (
            [name, alerts, f"{true}/{alerts}", f"{covered / slots:.0%}", f"{found}/{windows}"]
            for name, (alerts, true, windows, found, covered, slots) in counts.items()
        ),
    )


def real() -> None:
    """What an operator would get from default settings, on recordings that have no labels."""
    rows: list[Row] = []
    for name in ("ecg.csv", "campbell_toa5.dat", "ndbc_buoy.txt", "kepler_long_cadence.csv"):
        rows.append(_tally(name, sar.read(real_data(f"tables/{name}")).values))
    packets = sar.read(real_data("ccsds/jpss1.bin"), xtce=real_data("ccsds/jpss1_xtce.xml"))
    rows.append(_tally("jpss1.bin", packets.values))
    print_table(["recording", "channels", "slots", "alerts", "kinds"], rows)


def _tally(name: str, values: Floats) -> Row:
    found = alerts_of(values)
    return [name, values.shape[1], f"{len(values):,}", len(found), _kinds(found)]


PARTS: tuple[Callable[[], None], ...] = (
    calibration,
    chain_calibration,
    quiet,
    events,
    ligo,
    labelled,
    real,
)

if __name__ == "__main__":
    for each in PARTS:
        if each.__name__ in sys.argv[1:] or not sys.argv[1:]:
            print(each.__doc__, end="\n\n")
            each()
