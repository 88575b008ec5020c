"""Observatories by their names and codes in PINT and in tempo2."""

from ptafstat._errors import InputError

# Codes that PINT lacks, or gives to another telescope.
_TEMPO2_CODES = {
    "2": "atca", "5": "nanshan", "6": "tid43", "c": "vla", "j": "jbmk3", "k": "tabley",
    "l": "darnhall", "n": "defford", "p": "lapalma", "q": "jbdfb", "y": "jb", "hob": "hobart",
    "arecebo": "ao", "gb20": "nrao20", "axi": "axis",
}  # fmt: skip
# The sites that only tempo2 has, at its ITRF positions in m.
_POSITIONS = {
    "axis": (6378138.0, 0.0, 0.0),  # made up for the IPTA's mock data; it keeps UTC
    "nrao20": (883775.18, -4924398.84, 3944052.95),
    "lv614": (3183649.314, 1276902.989, 5359264.710),
    "lv614hba": (3183249.826, 1276801.434, 5359469.709),
    "lv614lba": (3183318.573, 1276777.346, 5359434.837),
    "ie613hba": (3801692.284, -528984.335, 5076957.630),
    "ie613lba": (3801633.869, -529022.268, 5076996.892),
    "pl610hba": (3738462.921, 1148243.954, 5021710.380),
    "pl610lba": (3738426.437, 1148186.814, 5021750.319),
    "pl611hba": (3850981.405, 1438994.507, 4860498.710),
    "pl611lba": (3850974.511, 1439060.669, 4860478.711),
    "pl612hba": (3551482.347, 1334203.229, 5110157.146),
    "pl612lba": (3551479.173, 1334128.149, 5110178.896),
}
_LOFAR = {"irlfr": "lv614", "ielfr": "ie613", "bolfr": "pl610", "lalfr": "pl611", "balfr": "pl612"}
_LOFAR_FIELDS = {"": "hba", "hba": "hba", "lba": "lba", "lbh": "lba"}


def known_site(code: str, by_tempo2: bool = True) -> str | None:
    """PINT's name for it. `by_tempo2` settles the codes on which the two programs differ."""
    from pint.observatory import Observatory
    from pint.observatory.topo_obs import TopoObs

    pints = {
        alias.lower(): name
        for name, aliases in Observatory.names_and_aliases().items()
        for alias in (*aliases, name)
    }
    name = code.lower()
    if by_tempo2 or name not in pints:
        name = _TEMPO2_CODES.get(name, name)
    station, field = _LOFAR.get(name[:5], name[:5]), name[5:]
    if station in _LOFAR.values() and field in _LOFAR_FIELDS:
        name = station + (field if station + field in _POSITIONS else _LOFAR_FIELDS[field])
    if name in _POSITIONS:
        TopoObs(name, itrf_xyz=_POSITIONS[name], apply_gps2utc=name != "axis", overwrite=True)
        return name
    return pints.get(name)


def site_name(code: str, place: str, by_tempo2: bool) -> str:
    """PINT's name for a site, or an error that names the `place` of an unknown one."""
    if name := known_site(code, by_tempo2):
        return name
    raise InputError(f"{place}: the site {code} is unknown to tempo2 and to PINT; check its code")
