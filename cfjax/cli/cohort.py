"""`cfjax cohort`."""

import dataclasses

from cfjax.cli.groups import with_option_groups
from cfjax.cli.many import Labels, Many
from cfjax.cli.output import Output
from cfjax.cli.phase import Counting, Estimation, Sampled, phase_of_many
from cfjax.cli.reading import Reading
from cfjax.errors import InputError


@with_option_groups
def cohort(
    reading: Reading,
    sampled: Sampled,
    estimation: Estimation,
    counting: Counting,
    many: Many,
    output: Output,
    labels: Labels = None,
) -> None:
    """A study's phases, measures and report. Run it again to go on after a stop."""
    if not reading.inputs or reading.subject:
        raise InputError(
            "cohort takes a folder, a table with a subject column, or a manifest. --subject "
            "belongs to `cfjax phase`."
        )
    options = {"labels": labels}
    for group in sampled, estimation, counting:
        options |= dataclasses.asdict(group)
    phase_of_many(reading, options, many, output)
