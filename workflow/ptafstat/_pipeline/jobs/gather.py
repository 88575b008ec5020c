"""Join an experiment's realisations into one table, and record what is behind it."""

from itertools import chain
from pathlib import Path

from ptafstat._experiments.design import Design
from ptafstat._files.storing.atomic import write_record
from ptafstat._files.storing.batches import batch_notes, batch_rows
from ptafstat._files.storing.results import write_rows
from ptafstat._software import software


def run(
    batches: list[Path],
    table: Path,
    record: Path,
    design: Design,
    realisations: int,
    digest: str,
    notes: list[str],
) -> list[str]:
    rows = chain.from_iterable(map(batch_rows, batches))
    wanted = (row for row in rows if int(row["realisation"]) < realisations)
    write_rows(table, wanted, columns=list(next(batch_rows(batches[0]))))
    notes = list(dict.fromkeys(chain(notes, *map(batch_notes, batches))))
    own = {"realisations": realisations, "digest": digest, "notes": notes}
    write_record(record, design.inputs() | own | software())
    return notes
