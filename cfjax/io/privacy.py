"""Keeping the personal details that makers put in file names out of every output."""

import hashlib
import re

_SUFFIX = r"(?:csv|tsv|txt|json|xml|xlsx|ods|parquet|fit|zip|gz|bz2|xz|tar|db|agd|awd|bin|cwa|gt3x)"
_SIGNAL = r"(?:steps?|heart.?rate|hr|light|lux|sleep|diary|activity)_"
_PERSONAL = re.compile(
    # An address, less a signal's name before it and a format's suffix after it.
    rf"(?<![\w.%+-])(?:{_SIGNAL})?(?P<address>[\w.%+-]+(?:@|%40)[a-z\d-]+"
    rf"(?:\.(?!{_SUFFIX}(?![a-z]))[a-z\d-]+)+)"
    r"|Clarity_Export_(?P<dexcom>[^/\\]+?)_\d{4}-\d\d-\d\d"
    r"|(?<![^/\\])(?P<libre>(?-i:[A-Z])[^\W\d_]+[ -]?(?-i:[A-Z][a-z])[^\W\d_]*)_glucose_\d\d?-\d"
    r"|samsunghealth_(?P<samsung>[^/\\]+)_\d{8}"
    r"|\d{8}_(?P<xiaomi>\d+)_MiFitness",
    re.IGNORECASE,
)


def anonymous(name: str) -> str:
    """A file's `name`, with a short code in place of its owner's address, name or account."""

    def coded(match: re.Match[str]) -> str:
        start, end = match.span(match.lastgroup or 0)
        code = hashlib.sha256(name[start:end].encode(errors="replace")).hexdigest()[:4]
        return f"{name[match.start() : start]}owner-{code}{name[end : match.end()]}"

    return _PERSONAL.sub(coded, name)
