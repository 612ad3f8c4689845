"""Telling cfjax's files by their content, in a folder whose run.json lists none.

Such a file has one of our names and just our columns, and lies beside a run.json or a cohort.sqlite
of ours, than which it is hardly newer. These patterns are part of the stored formats: a new table
needs none, as it is listed with its digest.
"""

import re
from contextlib import suppress
from pathlib import Path

import polars as pl

from cfjax.io.recording.recording import SIGNALS

_PHASE = (
    "(subject,)?cbt_min,dlmo,phase_h,sd_h,lower_h,upper_h,dlmo_sd_h,filtered_phase_h,filtered_sd_h,"
    "model_phase_h,model_sd_h,hr_phase_h,hr_sd_h,coverage,flags"
)
_COHORT = (
    "subject,status,reason,days,cycles,heart_rate_cycles,mean_phase_h,median_sd_h,coverage,"
    "period_h,period_h_sd,signals,zone,flags,warnings"
)
_PERIODS = (
    "subject,status,reason,tau_h,sd_h,lower_h,upper_h,mid_sleep_h,weekend_mid_sleep_h,mae_h,"
    "fixed_mae_h,habit_mae_h,nights,naps,flags"
)
_HEADERS = {
    "phase.csv": _PHASE,
    "phase.parquet": _PHASE,
    "subjects.csv": f"{_COHORT}|{_PERIODS}",
    "subjects.parquet": _COHORT,
    "truth.csv": "subject,cbt_min,phase_h,tau_h,light_gain(,dlmo)?",
    "onsets.csv": "subject,lead_h,error_h,covered",
    "shift.csv": "day,date,shift_h,sd_h,unfiltered_shift_h,peak_h,coverage,flags",
    "period.csv": "(subject,)?time,event,tau_h,sd_h,lower_h,upper_h,ess,flags,predicted,"
    "predicted_sd_h,fixed_predicted,cbt_min,phase_h,phase_sd_h",
    "forecast.csv": "time,observed,forecast,sd,lower,upper(,ahead,ahead_sd)?,flags",
    "outlook.csv": "time,forecast,sd,lower,upper",
    "parameters.csv": r"time(,(\w+),\2_lower,\2_upper|,rhythm_peak_h|,response_peak_min)*",
    "scores.csv": "series,condition,score,peak_time,flags,rank,percentile,p_value,q_value,.*",
    "comparison.csv": "series,condition,reference,difference,log2_uncertainty_ratio,.*peak_time",
    "paths.parquet": "series,condition,time,replicates,data_mean,data_variance,path,.*",
}
_TUNED = r"subject,status(,(period|sensitivity|light_[a-z]+)(_sd)?)*"
_TUNED_STATUS = r"(?m)^.*,(used|unusable|no_heart_rate|failed)(,[-\d.e]*)*$"
_MARKS = {
    "report.html": r'(?s)<!DOCTYPE html>.*<p class="quiet">Made by cfjax \d.*</html>\s*',
    "params.json": r'(?s)\{\s*"format_version": 1,\s*"pacemaker":.*"estimates":.*',
}
_SIGNALS = "time" + "".join(f"(,{signal})?" for signal in SIGNALS)
_LONGEST_WRITE_S = 600  # a file that is newer by more has been edited
_UNREADABLE = OSError, pl.exceptions.PolarsError, pl.exceptions.PanicException


def unlisted_files(folder: Path, has_run: bool) -> list[str]:
    """The names of our files in a `folder`, which `has_run` if its run.json is ours."""
    marks = [folder / "run.json"] * has_run
    marks += [store] if is_store(store := folder / "cohort.sqlite") else []
    if not marks:
        return []
    names = [name for name, header in _HEADERS.items() if re.fullmatch(header, _top(folder / name))]
    names += [name for name, mark in _MARKS.items() if re.fullmatch(mark, _text(folder / name))]
    if "params.json" in names and re.fullmatch(_TUNED, _top(people := folder / "subjects.csv")):
        rows = _text(people).partition("\n")[2]
        names += [people.name] * (not re.sub(_TUNED_STATUS, "", rows).strip())
    if "truth.csv" in names:
        simulated = folder.glob("people/p[0-9][0-9][0-9][0-9]*.csv")
        names += [f"people/{path.name}" for path in simulated if is_minute_table(path)]
    latest = max(mark.stat().st_mtime for mark in marks) + _LONGEST_WRITE_S
    return [name for name in names if (folder / name).stat().st_mtime <= latest]


def is_store(path: Path) -> bool:
    """Whether the file at `path` is a cohort's database. It is not opened as one, nor locked."""
    with suppress(OSError), path.open("rb") as file:
        return b"people (settings TEXT, subject TEXT, fingerprint TEXT," in file.read(2**16)
    return False


def is_minute_table(path: Path) -> bool:
    """Whether the file at `path` is just what `Recording.to_table` gives, a row each minute."""
    if not re.fullmatch(_SIGNALS, _top(path)):
        return False
    with suppress(*_UNREADABLE):
        times = _scanned(path).select("time").collect().to_series()
        layout = "%Y-%m-%dT%H:%M:%S" + "%:z" * (len(str(times.first())) > 19)
        steps = times.str.to_datetime(layout).diff().dt.total_seconds()[1:]
        return len(times) > 0 and not times.has_nulls() and bool((steps == 60).all())
    return False


def _scanned(path: Path) -> pl.LazyFrame:
    if path.suffix.lower() == ".parquet":
        return pl.scan_parquet(path, glob=False)
    separator = "\t" if path.suffix.lower() == ".tsv" else ","
    return pl.scan_csv(path, separator=separator, infer_schema=False, glob=False)


def _top(path: Path) -> str:
    """A table's names between commas, or nothing if it is no table."""
    with suppress(*_UNREADABLE):
        return ",".join(_scanned(path).collect_schema()) if path.is_file() else ""
    return ""


def _text(path: Path) -> str:
    with suppress(OSError):
        return path.read_text("utf-8", "replace") if path.is_file() else ""
    return ""
