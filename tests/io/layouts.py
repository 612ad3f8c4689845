"""One made-up person, written as each maker would export them. Times here are minutes of UTC."""

import json
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np

from tests.io.fit_files import FIT_ORIGIN, fit
from tests.io.helpers import zipped


@dataclass
class Person:
    zone: ZoneInfo
    midnights: list[int]
    steps: dict[int, int]
    rates: dict[int, int]
    nights: list[list[tuple[int, int, bool]]]  # of stages: start, end, and whether asleep

    def utc(self, minute):
        return datetime.fromtimestamp(60 * minute, UTC)

    def local(self, minute):
        return self.utc(minute).astimezone(self.zone)

    def iso(self, minute):
        return self.local(minute).isoformat()

    def offset(self, minute):
        return self.local(minute).utcoffset() // timedelta(minutes=1)

    @property
    def stages(self):
        return [stage for night in self.nights for stage in night]

    @property
    def spans(self):
        return [(night[0][0], night[-1][1]) for night in self.nights]


def person(zone, first_day, seed, days=4):
    random, zone = np.random.default_rng(seed), ZoneInfo(zone)
    first = datetime.fromisoformat(first_day).replace(tzinfo=zone)

    def at(day, hour):
        return int((first + timedelta(days=day, hours=hour)).timestamp() // 60)

    steps, nights = {}, []
    for day in range(days):
        minutes = at(day, 9) + np.sort(random.choice(12 * 60, 70, replace=False))
        steps |= {int(minute): int(random.integers(1, 120)) for minute in minutes}
    for day in range(days - 1):
        start = at(day, 22) + 5 * int(random.integers(0, 20))
        edges = (start + 5 * np.cumsum([0, 2, *random.integers(30, 40, 1), 3, 40, 2])).tolist()
        nights.append([(a, b, i % 2 == 1) for i, (a, b) in enumerate(pairwise(edges))])
        steps |= {minute: 99 for minute in (start - 4, start - 2, edges[-1] + 1, edges[-1] + 3)}
    steps = dict(sorted(steps.items()))
    rates = {minute: int(random.integers(50, 110)) for minute in range(at(0, 0), at(days, 0), 10)}
    return Person(zone, [at(day, 0) for day in range(days + 1)], steps, rates, nights)


@dataclass
class Sheet:
    """A table that is not yet text, so that it can be written in many ways."""

    header: str
    rows: list
    title: str = ""

    def text(self, separator=",", order=None, dates=None):
        def cell(value):
            text = dates(str(value)) if dates else str(value)
            return '"' + text.replace('"', '""') + '"' if separator in text or '"' in text else text

        rows = [self.rows[i] for i in order(len(self.rows))] if order else self.rows
        lines = [self.title.split(",")] * bool(self.title) + [self.header.split(","), *rows]
        return "".join(separator.join(map(cell, line)) + "\n" for line in lines)


def digits(night):
    return "".join(("2" if asleep else "4") * ((b - a) // 5) for a, b, asleep in night)


def mets(p, start, end):
    return [round(1 + p.steps.get(minute, 0) / 20, 2) for minute in range(start, end)]


def oura_days(p):
    return list(zip(p.midnights, p.midnights[1:], strict=False))


def oura(p):
    nights = [(p.iso(n[-1][1]), p.iso(n[0][0]), digits(n), "long_sleep") for n in p.nights]
    nights.append((p.iso(p.midnights[1] + 660), p.iso(p.midnights[1] + 600), "2" * 12, "deleted"))
    days = [
        (
            p.iso(a)[:10],
            json.dumps({"interval": 60.0, "items": mets(p, a, b), "timestamp": p.iso(a)}),
            9000,
            p.iso(a),
        )
        for a, b in oura_days(p)
    ]
    rates = [(f"{p.utc(m):%Y-%m-%dT%H:%M:%S}.000Z", rate, "rest") for m, rate in p.rates.items()]
    return {
        "App Data/sleepmodel.csv": Sheet(
            "bedtime_end,bedtime_start,sleep_phase_5_min,type", nights
        ),
        "App Data/dailyactivity.csv": Sheet("day,met,steps,timestamp", days),
        "App Data/heartrate.csv": Sheet("timestamp,bpm,source", rates),
        "App Data/session.csv": Sheet("start,end,heart_rate", [(*nights[0][1::-1], "{}")]),
    }


def oura_json(p):
    nights = [
        {
            "bedtime_start": p.iso(n[0][0]),
            "bedtime_end": p.iso(n[-1][1]),
            "hypnogram_5min": digits(n),
        }
        for n in p.nights
    ]
    days = [{"day_start": p.iso(a), "met_1min": mets(p, a, b), "steps": 1} for a, b in oura_days(p)]
    rates = [
        {"bpm": r, "source": "awake", "timestamp": p.utc(m).isoformat()} for m, r in p.rates.items()
    ]
    return {
        "export.json": json.dumps({"sleep": nights, "activity": days, "readiness": [{"score": 1}]}),
        "heartrate.json": json.dumps({"heart_rate": rates}),
    }


def samsung(p):
    def span(start, end):
        stamps = (f"{p.utc(minute):%Y-%m-%d %H:%M:%S}.000" for minute in (start, end))
        return (*stamps, f"UTC{p.local(start):%z}")

    def sheet(name, prefix, columns, rows):
        header = ",".join(prefix + c for c in ("start_time", "end_time", "time_offset", *columns))
        rows = [(*row, "") for row in rows]
        return {f"com.samsung.{name}.2024.csv": Sheet(header, rows, f"com.samsung.{name},6,3")}

    steps = [(*span(m, m + 1), n + 9, "a") for m, n in list(p.steps.items())[::2]]
    steps += [(*span(m, m + 1), n, "b") for m, n in p.steps.items()]
    rates = [(*span(m, m), rate, "b") for m, rate in p.rates.items()]
    stages = [(*span(a, b), 40001 + asleep) for a, b, asleep in p.stages]
    prefix = "com.samsung.health."
    return (
        sheet(
            "shealth.tracker.pedometer_step_count",
            f"{prefix}step_count.",
            ["count", "deviceuuid"],
            steps,
        )
        | sheet(
            "shealth.tracker.heart_rate",
            f"{prefix}heart_rate.",
            ["heart_rate", "deviceuuid"],
            rates,
        )
        | sheet("health.sleep_stage", "", ["stage"], stages)
        | sheet("shealth.sleep", f"{prefix}sleep.", [], [span(*night) for night in p.spans])
        | sheet("shealth.exercise", f"{prefix}exercise.", ["count"], [(*span(*p.spans[0]), 5000)])
    )


def withings(p):
    def paris(minute):
        return p.utc(minute).astimezone(ZoneInfo("Europe/Paris")).isoformat()

    def raw(rows):
        return Sheet(
            "start,duration,value", [(paris(m), *map(json.dumps, lists)) for m, *lists in rows]
        )

    bouts = []
    for minute, count in p.steps.items():
        if not bouts or bouts[-1][0] + len(bouts[-1][1]) != minute:
            bouts.append((minute, [], []))
        bouts[-1][1].append(60)
        bouts[-1][2].append(count)
    stages = [(n[0][0], [60 * (b - a) for a, b, _ in n], [2 * s for *_, s in n]) for n in p.nights]
    nights = [(p.iso(a), p.iso(b), 9000, 9000, 2) for a, b in p.spans]
    return {
        "raw_tracker_steps.csv": raw(bouts),
        "raw_tracker_altitude.csv": raw(bouts),
        "raw_hr_hr.csv": raw((m, [40], [rate]) for m, rate in p.rates.items()),
        "raw_tracker_sleep-state.csv": raw(stages),
        "sleep.csv": Sheet("from,to,light (s),deep (s),wake up", nights),
        "bp.csv": Sheet("Date,Heart rate,Systolic", [(p.iso(p.midnights[1] + 5), 99, 120)]),
    }


def zepp(p):
    def minutes(values):
        return [(f"{p.local(m):%Y-%m-%d}", f"{p.local(m):%H:%M}", v) for m, v in values.items()]

    nights = [(1, 1, 4, *(f"{p.utc(m):%Y-%m-%d %H:%M:%S%z}" for m in span), "") for span in p.spans]
    return {
        "ACTIVITY_MINUTE/ACTIVITY_MINUTE_1.csv": Sheet("date,time,steps", minutes(p.steps)),
        "HEARTRATE_AUTO/HEARTRATE_AUTO_1.csv": Sheet("date,time,heartRate", minutes(p.rates)),
        "SLEEP/SLEEP_1.csv": Sheet(
            "deepSleepTime,shallowSleepTime,wakeTime,start,stop,naps", nights
        ),
        "ACTIVITY_STAGE/ACTIVITY_STAGE_1.csv": Sheet(
            "date,start,stop,steps", [(p.iso(p.midnights[1])[:10], "08:00", "08:25", 180)]
        ),
    }


def whoop(p):
    rows = [
        (
            p.iso(a)[:19],
            f"UTC{p.iso(a)[19:]}".replace("+00:00", "Z"),
            p.iso(a)[:19],
            p.iso(b)[:19],
            b - a,
        )
        for a, b in reversed(p.spans)
    ]
    header = "Cycle start time,Cycle timezone,Sleep onset,Wake onset,In bed duration (min)"
    return {
        "sleeps.csv": Sheet(f"{header},Nap", [(*row, "false") for row in rows]),
        "physiological_cycles.csv": Sheet(
            f"{header},Average HR (bpm)", [(*row, 70) for row in rows]
        ),
    }


def fitbit_tables(p, local=False):
    def edge(minute):
        written = p.local(minute) if local else p.utc(minute)
        return p.iso(minute)[19:], f"{written:%Y-%m-%d %H:%M:%S}+0000"

    stages = [
        (f"{i}{copy}", "LIGHT" if asleep else "AWAKE", *edge(a), *edge(b))
        for i, night in enumerate(p.nights)
        for copy in range(1 if local else 2)
        for a, b, asleep in night
    ]
    steps = [(f"{p.utc(m):%Y-%m-%dT%H:%M:%S}Z", n, "Band") for m, n in p.steps.items()]
    steps += [(stamp.replace(":00Z", ":20Z"), n, "Phone") for stamp, n, _ in steps[::3]]
    rates = [(f"{p.utc(m):%Y-%m-%dT%H:%M:%S}Z", rate) for m, rate in p.rates.items()]
    header = "sleep_id,sleep_stage_type,start_utc_offset,sleep_stage_start,"
    header += "end_utc_offset,sleep_stage_end"
    folder = "Takeout/Fitbit/Physical Activity_GoogleData"
    return {
        "Takeout/Fitbit/Health Fitness Data_GoogleData/UserSleepStages_2024-01-01.csv": Sheet(
            header, stages
        ),
        f"{folder}/steps_2024-01-01.csv": Sheet("timestamp,steps,data source", steps),
        f"{folder}/heart_rate_2024-01-01.csv": Sheet("timestamp,beats per minute", rates),
        "Takeout/Fitbit/Your Profile/Profile.csv": Sheet("full_name,timezone", [("X", p.zone.key)]),
        "Takeout/Nest/sensor.csv": Sheet("time,light", [(row[0], 5) for row in steps]),
    }


def garmin_files(p):
    """Two monitoring files a day, as a watch starts a new one at each sync."""

    def stamp(minute, shift=0):
        return "I", 60 * (minute + shift) - FIT_ORIGIN

    files = {}
    for first, last in oura_days(p):
        totals, noon = {1: 0, 6: 0}, first + 14 * 60
        for start, end in (first, noon), (noon, last):
            messages = [(103, {253: stamp(start), 0: stamp(start, p.offset(start))})]
            for minute in range(start, end):
                now, after = ({26: ("H", stamp(m)[1] & 0xFFFF)} for m in (minute, minute + 1))
                if minute in p.rates:
                    messages.append((55, now | {27: ("B", p.rates[minute])}))
                if minute in p.steps:
                    activity = 1 if p.steps[minute] > 100 else 6
                    totals[activity] += p.steps[minute]
                    messages.append((55, now | {24: ("B", 8)}))
                    messages.append((55, after | {3: ("I", totals[activity]), 24: ("B", activity)}))
            messages += [
                (55, {253: stamp(end), 3: ("I", n), 5: ("B", a)}) for a, n in totals.items()
            ]
            files[f"{start}_WELLNESS.fit"] = fit(32, messages)
    for i, night in enumerate(p.nights):
        if i % 2:  # a level closes its stage
            messages = [(21, {253: stamp(night[0][0]), 0: ("B", 74), 1: ("B", 0)})]
            messages += [(275, {253: stamp(b), 0: ("B", 1 + s)}) for _, b, s in night]
        else:
            messages = [(275, {253: stamp(a), 0: ("B", 1 + s)}) for a, _, s in night]
        files[f"{i}_SLEEP_DATA.fit"] = fit(49, messages)
    return files | {"run.fit": fit(4, [(20, {253: stamp(p.midnights[1] + 5), 3: ("B", 170)})])}


def garmin(p):
    nights = [
        {
            "sleepStartTimestampGMT": p.utc(a).isoformat()[:19],
            "sleepEndTimestampGMT": p.utc(b).isoformat()[:19],
        }
        for a, b in p.spans
    ]
    return {
        "DI_CONNECT/DI-Connect-Uploaded-Files/Part1.zip": zipped(garmin_files(p)),
        "DI_CONNECT/DI-Connect-Wellness/1_sleepData.json": json.dumps([*nights, {"retro": False}]),
    }


def plain_intervals(p):
    def rows(spans):
        return [
            (p.iso(a)[:19], p.iso(a)[19:], p.iso(b)[:19], p.iso(b)[19:], v) for a, b, v in spans
        ]

    header = "start,start_utc_offset,end,end_utc_offset"
    return {
        "steps.csv": Sheet(f"{header},steps", rows((m, m + 1, n) for m, n in p.steps.items())),
        "sleep.csv": Sheet(
            f"{header},stage", rows((a, b, "deep" if s else "wake") for a, b, s in p.stages)
        ),
        "hr.csv": Sheet(
            "local time,time (UTC),hr",
            [(p.iso(m)[:19], p.utc(m).isoformat()[:19], r) for m, r in p.rates.items()],
        ),
    }


LAYOUTS = {
    "oura": oura,
    "oura_json": oura_json,
    "samsung": samsung,
    "withings": withings,
    "zepp": zepp,
    "whoop": whoop,
    "fitbit_utc": fitbit_tables,
    "fitbit_local": lambda p: fitbit_tables(p, local=True),
    "garmin": garmin,
    "plain": plain_intervals,
}


def written(files, encoding="utf-8", **style):
    texts = {
        n: file.text(**style) if isinstance(file, Sheet) else file for n, file in files.items()
    }
    return {
        n: text.encode(encoding) if isinstance(text, str) else text for n, text in texts.items()
    }
