# The functions that the rules of a search share.

from ptafstat._search import files as search_files
from ptafstat._search.resources import search_bytes, search_minutes

# Each figure's search and kind. That of the frequencies takes the search's own name.
search_figures = [
    (name if stem == "frequencies" else f"{name}_{stem}", (name, kind))
    for name, search in settings.searches.items()
    for stem, kind in search_files.figure_kinds(search).items()
]
with ending_on_bad_input():
    require_distinct([*plan.figures, *(stem for stem, _ in search_figures)])
search_figures = dict(search_figures)


def search_inputs(name):
    """The data, the noise files and the chain, which a rule of the user's may yet have to make."""
    search, given = settings.searches[name], []
    if search.noise_samples:
        given.append(search.noise_samples)
        with suppress(InputError):  # a chain's names are in a file beside it
            given += search_files.chain_files(search.noise_samples)
    return user_files([*search.files, *(search.noise or []), *given])


def search_needs(estimate, name):
    """`search_bytes` or `search_minutes`, from those of its files that are there."""
    search, files = settings.searches[name], []
    with suppress(InputError):
        files = search_files.input_files(search)
    return estimate(search, files)


def search_targets():
    """With the data, or Snakemake would pass over a missing file behind an old result."""
    return figure_files(search_figures) + [f for n in settings.searches for f in search_inputs(n)]
