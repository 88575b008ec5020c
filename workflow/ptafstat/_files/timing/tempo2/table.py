"""Every line, command and flag that tempo2 acts on, and what becomes of it here.

The readers look each name up in this table, the manual's page is made from it, and the tests
compare each honoured or harmless row with tempo2 itself.
"""

import re
from enum import Enum
from functools import cache
from typing import NamedTuple


class Fate(Enum):
    PINT = "Honoured, through PINT"
    OWN = "Honoured"
    HARMLESS = "Harmless"
    REPLACED = "Replaced, with a note"
    NOISE = "Refused, unless the noise is fitted or given"
    REFUSED = "Refused"


class Rule(NamedTuple):
    """What becomes of some lines. In `names`, # is a number and * is anything."""

    names: str
    fate: Fate
    text: str
    unless_zero: bool = False


PINT, OWN, HARMLESS, REPLACED, NOISE, REFUSED = Fate

# The first rule that matches counts.
PAR_LINES = (
    Rule("PSR PSRJ PSRB", PINT, "The name"),
    Rule("F F# P0 P P1 PDOT PEPOCH", PINT, "Spin. `P1` is in units of 1e-15"),
    Rule(
        "RAJ RA DECJ DEC PMRA PMDEC PX POSEPOCH ELONG LAMBDA ELAT BETA PMELONG PMLAMBDA PMELAT "
        "PMBETA",
        PINT,
        "Astrometry. A fit flag on one ecliptic coordinate fits both",
    ),
    Rule("GLEP_# GLPH_# GLF0_# GLF1_# GLF2_# GLF0D_# GLTD_#", PINT, "Glitches"),
    Rule("DM DM# DMEPOCH", PINT, "Dispersion"),
    Rule("DM_SERIES", OWN, "`POLY` has no factorials, and `TAYLOR` has"),
    Rule("DMX_# DMXR1_# DMXR2_#", PINT, "DM in windows. A window with no value is skipped"),
    Rule("NE_SW NE1AU SOLARN0 IPM", PINT, "The solar wind, which `IPM 0` switches off"),
    Rule("FD#", PINT, "Delays in powers of the logarithm of frequency"),
    Rule("DM_S1YR DM_C1YR", OWN, "A yearly change of DM"),
    Rule(
        "DMMODEL DMOFF _DM",
        OWN,
        "DM between nodes. If it is fitted, every node is marginalised, and so is their mean",
    ),
    Rule("CM CM# CHROM_INDEX", OWN, "A chromatic polynomial, in s at 1400 MHz"),
    Rule("EXPEP_# EXPPH_# EXPTAU_# EXPINDEX_#", OWN, "Exponential dips"),
    Rule("GAUSEP_# GAUSAMP_# GAUSSIG_# GAUSINDEX_#", OWN, "Gaussian events"),
    Rule(
        "JUMP SATJUMP FJUMP",
        OWN,
        "Offsets by flag, `MJD`, `FREQ` or `NAME`, which add up. `TEL` moves the other sites",
    ),
    Rule("FDJUMP# FDJUMP_SCALE FDJUMPDM", OWN, "Offsets that depend on radio frequency"),
    Rule("BINARY", PINT, "BT, BTX, DD, DDH, DDK, DDS, DDGR, ELL1, ELL1H, ELL1k and T2"),
    Rule(
        "PB FB FB# A1 ECC E T0 OM TASC EPS1 EPS2 PBDOT A1DOT XDOT EDOT ECCDOT OMDOT EPS1DOT "
        "EPS2DOT GAMMA M2 SINI SHAPMAX MTOT H3 H4 STIG NHARM DR DTH A0 B0",
        PINT,
        "The orbit. Lines that tempo2's model ignores are left out, with a note",
    ),
    Rule("KIN KOM", OWN, "The orbit's orientation in `T2` and `DDK`"),
    Rule(
        "UNITS EPHEM CLK PLANET_SHAPIRO",
        PINT,
        "TCB is converted to TDB. A `CLK` other than TT(TAI), TT(BIPM) or `UNCORR` is replaced",
    ),
    Rule("CLK_CORR_CHAIN", OWN, "These clock files come before any others. `CLK` ends the chain"),
    Rule("CORRECT_TROPOSPHERE", PINT, "Also below the horizon, where simulated TOAs may be"),
    Rule("DILATEFREQ", OWN, "Radio frequencies in the units of TCB"),
    Rule("EPHVER TEMPO1", OWN, "`EPHVER 2` and `TEMPO1` ask for tempo's conventions"),
    Rule("START FINISH", OWN, "With a fit flag, TOAs outside are left out"),
    Rule("TRACK NOTRACK PHASE", OWN, "Whole turns. If they do not fit, the nearest pulse is taken"),
    Rule(
        "T2EFAC T2EQUAD TNEF TNEQ TNSQ TNGLOBALEF TNGLOBALEQ",
        OWN,
        "White noise, in tempo2's order. A negative `T2EQUAD` is log10 of seconds",
    ),
    Rule("ECORR TNECORR", OWN, "Also for an epoch of one TOA. A negative one is log10 of seconds"),
    Rule(
        "TNREDAMP TNREDGAM TNREDC RNAMP RNIDX TNDMAMP TNDMGAM TNDMC TNCHROMAMP TNCHROMGAM "
        "TNCHROMC TNCHROMIDX",
        PINT,
        "Red, DM and chromatic noise. With no modes there is none",
    ),
    Rule(
        "WAVE# WAVE_OM WAVE_FREQ WAVEEPOCH WAVE_SIN# WAVE_COS# SIFUNC IFUNC# _CM",
        REPLACED,
        "Whitening, frozen or fitted, would hide a source. It only helps to count turns",
    ),
    Rule("T2CMETHOD", REPLACED, "The Earth's orientation is always that of IAU 2000"),
    Rule("TIMEEPH", HARMLESS, "The two time ephemerides differ by a few ns"),
    Rule("TZRMJD TZRFRQ TZRFREQ TZRSITE REFPHS", HARMLESS, "The zero of phase is marginalised"),
    Rule("NTOA", HARMLESS, "A note counts the TOAs that are used beyond it, or short of it"),
    Rule("TRES CHI2R NSPAN TSPAN", HARMLESS, "Records of a fit, and the span of a polyco"),
    Rule(
        "MODE WEIGHT NITS IBOOT ROBUST CONSTRAINT_EFACTOR AVERAGERES TNSUBTRACT* ADDTNGLOBALEQ",
        HARMLESS,
        "How tempo2 fits and plots",
    ),
    Rule("CONSTRAIN", HARMLESS, "On `DMMODEL` and whitening. Any other constraint is refused"),
    Rule(
        "BP BPP DTHETA TNREDFLOG_FACTOR TNDMFLOG_FACTOR TNCHROMFLOG_FACTOR", HARMLESS, "No effect"
    ),
    Rule("SWM", REFUSED, "A solar wind from maps of the Sun", unless_zero=True),
    Rule("NE_SW_SIN NE_SW_IFUNC _NE_SW", REFUSED, "A solar wind that varies"),
    Rule("WAVE_SCALE WAVDM*", REFUSED, "Whitening of DM", unless_zero=True),
    Rule(
        "CHROMX* SX_# SXR1_# SXR2_# SXER_# FDDC FDDI",
        REFUSED,
        "Other chromatic delays",
        unless_zero=True,
    ),
    Rule(
        "TNBANDNOISE TNBANDDM TNGROUPNOISE TNGROUPSETSPAN TNDMEVENT TNSHAPELETEVENT TN_QP* "
        "TNSECORR ESCORR WHITE_NOISE_MODEL",
        NOISE,
        "Further noise terms",
    ),
    Rule(
        "TNREDFLOW TNREDCORNER TNREDFLOG TNDMFLOG TNCHROMFLOG",
        NOISE,
        "Noise with other modes than k/T, or with a corner",
        unless_zero=True,
    ),
    Rule(
        "GLF0D2_# GLF0D3_# GLTD2_# GLTD3_# BRAKE SWITCH_# DF1 IPERHARM",
        REFUSED,
        "Further terms of the spin",
        unless_zero=True,
    ),
    Rule(
        "PMRV DSHK D_AOP PMRA2 PMDEC2 PMLAMBDA2 PMELONG2 PMBETA2 PMELAT2",
        REFUSED,
        "Further astrometry",
        unless_zero=True,
    ),
    Rule(
        "PB_# A1_# ECC_# E_# T0_# OM_# BPJ* SORBIFUNC ORBIFUNC# XPBDOT XOMDOT AFAC PB2DOT OM2DOT "
        "A2DOT X2DOT ORBPX",
        REFUSED,
        "Further companions and terms of the orbit",
        unless_zero=True,
    ),
    Rule("GW* CGW_* QUAD* QIFUNC_* SQIFUNC_*", REFUSED, "A gravitational wave in the timing model"),
    Rule(
        "EPHEM_FILE EPH_FILE EOP_FILE NO_SS_SHAPIRO DMASSPLANET# DPHASEPLANET#",
        REFUSED,
        "A changed solar system",
    ),
    Rule(
        "TOFFSET TELX* TELY* TELZ* TELEPOCH TEL_* STEL_*",
        REFUSED,
        "Offsets and motions of the telescope",
    ),
)

TIM_COMMANDS = (
    Rule("FORMAT", OWN, "Without it, TOAs are in the Princeton or Parkes format"),
    Rule("INCLUDE SKIP NOSKIP END", OWN, "Commands hold in their own file, and PINT's in all"),
    Rule("EQUAD SIGMA EFAC ESET EFLOOR", OWN, "They change the errors, in this order"),
    Rule("EMIN EMAX FMIN FMAX", OWN, "They leave TOAs out, by the changed errors"),
    Rule("T2EFAC T2EQUAD GLOBAL_EFAC", OWN, "White noise, for all the files"),
    Rule("TIME PHASE", OWN, "Seconds and whole turns to add"),
    Rule("INFO", OWN, "It sets the flag `-i`"),
    Rule(
        "JUMP",
        REPLACED,
        "A pair encloses a fitted offset, as in tempo. tempo2 takes the par file's `JUMP`s for "
        "them, so its files may not have both",
    ),
    Rule("MODE PROFILE_DIR TRACK ZAWGT", HARMLESS, "They change no TOA"),
    Rule("HEAD", REFUSED, "A timing model inside the tim file"),
)

TIM_FLAGS = (
    Rule("-to -addsat", OWN, "Seconds added to the TOA"),
    Rule("-padd -radd", OWN, "Turns and seconds added to the residual"),
    Rule("-dm -dmo", OWN, "A DM in place of the par file's, and one added to it"),
    Rule("-pn -pnadd", OWN, "Pulse numbers"),
    Rule("-tobs", OWN, "The length of the observation, for `TNSQ`"),
    Rule("-cut", REPLACED, "The TOA is left out, as in pint_pal, unless `NTOA` counts it"),
    Rule("-dme", HARMLESS, "It changes no error"),
    Rule("-telx -tely -telz", REFUSED, "A telescope in space"),
)

# What tempo2 takes where a par file is silent. PINT would take something else.
DEFAULTS = {
    "NE_SW": "4",
    "PLANET_SHAPIRO": "Y",
    "CORRECT_TROPOSPHERE": "Y",
    "DILATEFREQ": "Y",
    "EPHEM": "DE405",
    "CLK": "TT(TAI)",
    "ECL": "IERS2003",
}


def rule_for(name: str, rules: tuple[Rule, ...] = PAR_LINES) -> Rule | None:
    return next((rule for rule in rules if pattern_of(rule.names).fullmatch(name)), None)


@cache
def pattern_of(names: str) -> re.Pattern[str]:
    return re.compile(names.replace(" ", "|").replace("#", r"\d+").replace("*", r"\w*"))


def refusal(place: str, name: str, rule: Rule) -> str:
    what = rule.text[0].lower() + rule.text[1:]
    return (
        f"{place}: {name} ({what}) is not supported; refit without it, or give a feather file "
        "that enterprise made through tempo2"
    )
